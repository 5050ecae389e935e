"""The whole analysis of one patient's scans."""

from importlib.metadata import version

from pipeline.anatomy.template import template
from pipeline.findings import Refusal, UsageError, refused
from pipeline.image import Image, grid_around
from pipeline.options import METHODS, Options
from pipeline.pathways.optic_radiation import find_optic_radiations
from pipeline.preparation import Preparation, prepare
from pipeline.progress import Progress, Steps
from pipeline.result import Evidence, Result
from pipeline.scans import Scans
from pipeline.threads import use_threads

EVIDENCE_VOXEL_MM = 2.0
PACKAGES = ("consult-node", "antspyx", "dcm2niix", "deepbet", "dipy", "numba", "numpy", "scipy", "torch")


def analyse(scans: Scans, options: Options | None = None, progress: Progress | None = None) -> Result:
    """Raises `Refusal` where the scans cannot give a safe result. `progress` gets each step's name as it starts."""
    options = options or Options()
    check_options(options)
    use_threads(options.threads)
    step = Steps(progress)
    findings = list(scans.findings)
    try:
        preparation = prepare(scans, step, options.cache)
        findings += preparation.findings
        radiations = find_optic_radiations(preparation, scans.t1.grid, options, step)
        findings += radiations.findings
        if not any(radiations.sides.values()):
            message = "No tract could be followed. Check the diffusion series for artefacts, and repeat it."
            raise Refusal(refused("nothing_tracked", message))
    except Refusal as refusal:
        raise Refusal(*dict.fromkeys([*refusal.findings, *findings])) from refusal
    step("pictures for checking")
    return Result(
        t1=scans.t1,
        to_head=preparation.anatomy.to_head,
        radiations=radiations.sides,
        findings=tuple(dict.fromkeys(findings)),
        evidence=_evidence(preparation),
        provenance={
            "method": options.method,
            "corrections": dict(preparation.diffusion.applied),
            "template_fit": round(preparation.anatomy.template_fit, 2),
            "versions": {package: version(package) for package in PACKAGES},
        },
        seconds=step.seconds(),
    )


def check_options(options: Options) -> None:
    """Raises `UsageError` at once for what would otherwise fail minutes into an analysis."""
    for method in (options.method, options.second_opinion):
        if method is not None and method not in METHODS:
            raise UsageError(f"There is no method called {method!r}. Choose from {', '.join(METHODS)}.")


def _evidence(preparation: Preparation) -> Evidence:
    anatomy, diffusion = preparation.anatomy, preparation.diffusion
    grid = grid_around(anatomy.brain.occupied_points(), EVIDENCE_VOXEL_MM, axes=anatomy.to_head)
    return Evidence(
        white_matter=anatomy.tissues.with_data(anatomy.tissues.data[..., 2]),
        template_white_matter=Image(template("wm").sample(anatomy.mni.to_mni(grid.points())), grid.affine),
        b0_uncorrected=diffusion.b0_uncorrected,
        b0_corrected=diffusion.b0_corrected,
        fa=preparation.fa(grid),
    )
