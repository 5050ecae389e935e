"""The whole analysis of one patient's scans."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version

from pipeline.anatomy.template import template
from pipeline.core.scans import Scans
from pipeline.cranial_nerves.find import FoundPathway, find_pathway
from pipeline.cranial_nerves.recipe import Pathway
from pipeline.findings import Refusal, UsageError, note, refused
from pipeline.image import Grid, Image, grid_around
from pipeline.io.bids import LOOKS_PREPROCESSED
from pipeline.masks.mni import mask_in_mni
from pipeline.optic_radiation.find import OpticRadiations, find_optic_radiations
from pipeline.options import METHODS, Options
from pipeline.pathways.loading import OPTIC_RADIATION, load_recipes
from pipeline.preparation import Preparation, prepare
from pipeline.result import Evidence, Result
from pipeline.runtime.progress import Progress, Steps
from pipeline.runtime.threads import use_threads
from pipeline.tracking.recipe import Recipe
from pipeline.user_rois.placement import UserRois
from pipeline.user_rois.reading import read_user_rois, require_in_head

EVIDENCE_VOXEL_MM = 2.0
PACKAGES = ("consult-node", "antspyx", "deepbet", "dipy", "numba", "numpy", "scipy", "torch")
NOTHING_TRACKED = refused(
    "nothing_tracked", "No tract could be followed. Check the diffusion series for artefacts, and repeat it."
)
NO_RADIATION_ASKED = note("optic_radiation_not_asked", "The optic radiations were not asked for, and are not shown.")


def analyse(scans: Scans, options: Options | None = None, progress: Progress | None = None) -> Result:
    """Raises `Refusal` where the scans cannot give a safe result. `progress` gets each step's name as it starts."""
    options = options or Options()
    check_options(options)
    recipes = load_recipes(options.pathways)
    supplied = read_user_rois(options.regions, recipes.values())
    require_in_head(supplied, scans.t1)
    use_threads(options.threads)
    step = Steps(progress)
    if options.preprocessed:
        kept = tuple(finding for finding in scans.findings if finding != LOOKS_PREPROCESSED)
        scans = replace(scans, preprocessed=True, findings=kept)
    findings = [*scans.findings, *supplied.findings]
    try:
        preparation = prepare(scans, step, options.cache)
        findings += preparation.findings
        radiations = _optic_radiations(preparation, scans.t1.grid, recipes, supplied, options, step)
        findings += radiations.findings
        further = _further_pathways(preparation, scans.t1.grid, recipes, supplied, step)
        findings += [finding for pathway in further.values() for finding in pathway.findings]
        _require_a_tract(radiations, further)
    except Refusal as refusal:
        raise Refusal(*dict.fromkeys([*refusal.findings, *findings])) from refusal
    step("pictures for checking")
    result = Result(
        t1=scans.t1,
        to_head=preparation.anatomy.to_head,
        radiations=radiations.sides,
        findings=tuple(dict.fromkeys(findings)),
        evidence=_evidence(preparation),
        pathways={key: pathway.tracts for key, pathway in further.items()},
        opinions=radiations.opinions,
        regions=(*radiations.regions, *(replace(use, pathway=key) for key in further for use in further[key].regions)),
        provenance={
            "method": options.method,
            "pathways": list(recipes),
            "preprocessed": scans.preprocessed,
            "corrections": dict(preparation.diffusion.applied),
            "template_fit": round(preparation.anatomy.template_fit, 2),
            "versions": {package: version(package) for package in PACKAGES},
        },
    )
    in_mni = {tract.name: mask_in_mni(tract.mask, preparation.anatomy.mni) for tract in result.tracts}
    return replace(result, in_mni=in_mni, seconds=step.seconds())


def check_options(options: Options) -> None:
    """Raises `UsageError` at once for what would otherwise fail minutes into an analysis."""
    for method in (options.method, options.second_opinion):
        if method is not None and method not in METHODS:
            raise UsageError(f"There is no method called {method!r}. Choose from {', '.join(METHODS)}.")
    if options.second_opinion == options.method:
        raise UsageError(f"The second opinion must come from another method than {options.method}.")
    read_user_rois(options.regions, load_recipes(options.pathways).values())
    if options.seed_weights:
        from pipeline.optic_radiation.seed_network.weights import load_weights

        load_weights(options.seed_weights)


def _optic_radiations(
    preparation: Preparation,
    t1_grid: Grid,
    recipes: Mapping[str, Recipe],
    supplied: UserRois,
    options: Options,
    step: Progress,
) -> OpticRadiations:
    if OPTIC_RADIATION not in recipes:
        return OpticRadiations({}, (NO_RADIATION_ASKED,))
    return find_optic_radiations(preparation, t1_grid, options, step, recipes[OPTIC_RADIATION], supplied)


def _further_pathways(
    preparation: Preparation, t1_grid: Grid, recipes: Mapping[str, Recipe], supplied: UserRois, step: Progress
) -> dict[str, FoundPathway]:
    found = {}
    for key, recipe in recipes.items():
        if isinstance(recipe, Pathway):
            step(f"{key.replace('_', ' ')} pathway")
            found[key] = find_pathway(preparation, t1_grid, recipe, supplied)
    return found


def _require_a_tract(radiations: OpticRadiations, further: Mapping[str, FoundPathway]) -> None:
    """Sound data always show the optic radiations. That they show no small nerve is a result."""
    tracts = [*radiations.sides.values(), *(tract for found in further.values() for tract in found.tracts.values())]
    if radiations.sides and not any(tracts):
        raise Refusal(NOTHING_TRACKED)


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
