"""The analysis of one patient's scans, from preprocessing to the result. Start reading at `analyse`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any, Protocol, Self, TypeVar

from pipeline.core.scans import Scans
from pipeline.cranial_nerves.find import FoundPathway, find_pathway
from pipeline.cranial_nerves.recipe import Pathway
from pipeline.findings import Finding, Refusal, UsageError, note, refused
from pipeline.functional.series.scan import BoldRun
from pipeline.image import Grid, Image
from pipeline.io.bids import LOOKS_PREPROCESSED
from pipeline.masks.mni import masks_in_mni
from pipeline.measures.anatomical.evidence import evidence_images
from pipeline.measures.anatomical.whole_brain import brain_measures
from pipeline.optic_radiation.end_rois import with_ends_checked
from pipeline.optic_radiation.find import OpticRadiations, find_optic_radiations
from pipeline.options import MAX_DENSITY_THRESHOLD, METHODS, Options
from pipeline.pathways.loading import OPTIC_RADIATION, load_recipes
from pipeline.preparation import Preparation, prepare
from pipeline.result import Evidence, Result, RoiUse
from pipeline.runtime.background import in_background
from pipeline.runtime.progress import Progress, Steps
from pipeline.runtime.threads import one_blas_thread, use_threads
from pipeline.tracking.recipe import Recipe
from pipeline.user_rois.names import INCLUSION, BadRoi
from pipeline.user_rois.placement import UserRois
from pipeline.user_rois.poles import with_user_poles
from pipeline.user_rois.reading import read_user_rois, require_in_head

PACKAGES = ("consult-node", "deepbet", "dipy", "numba", "numpy", "scipy", "torch")
NOTHING_TRACKED = refused(
    "nothing_tracked", "No tract could be followed. Check the diffusion series for artefacts, and repeat it."
)
NO_RADIATION_ASKED = note("optic_radiation_not_asked", "The optic radiations were not asked for, and are not shown.")


@one_blas_thread()
def analyse(
    scans: Scans, options: Options | None = None, progress: Progress | None = None, bold: Sequence[BoldRun] = ()
) -> Result:
    """Find the chosen pathways in one patient's scans, and return their tracts, measures and findings.

    `progress` is called with each step's name as it starts. The runs in `bold` may place the LGN and the visual cortex.
    Raises `Refusal` if the scans cannot give a safe result, and `UsageError` for a wrong option, recipe or user ROI.
    """
    options = options or Options()
    check_options(options)
    recipes = load_recipes(options.pathways)
    user_rois = read_user_rois(options.regions, recipes.values())
    require_in_head(user_rois, scans.t1)
    scans = _mark_preprocessed(scans) if options.preprocessed else scans
    use_threads(options.threads)
    step = Steps(progress)

    with _FindingLog([*scans.findings, *user_rois.findings]) as log:
        preparation = log.record(_with_user_poles(prepare(scans, step, options.cache), options))
        with in_background(lambda _: evidence_images(preparation.anatomy, preparation.diffusion)) as drawing:
            grid = scans.t1.grid
            radiations = log.record(_find_radiations(preparation, grid, recipes, user_rois, bold, options, step))
            nerves = log.record(_find_cranial_nerves(preparation, grid, recipes, user_rois, options, step))
            _require_a_tract(radiations, nerves)
            step("pictures for checking")
            evidence = drawing.outcome()

    provenance = _provenance(scans, options, recipes, preparation)
    return _build_result(scans.t1, preparation, radiations, nerves, evidence, log.findings, provenance, step)


def check_options(options: Options) -> None:
    """Raise `UsageError` at once for options that would otherwise fail minutes into an analysis."""
    for method in (options.method, options.second_opinion):
        if method is not None and method not in METHODS:
            raise UsageError(f"There is no method called {method!r}. Choose from {', '.join(METHODS)}.")
    if options.second_opinion == options.method:
        raise UsageError(f"The second opinion must come from another method than {options.method}.")
    recipes = load_recipes(options.pathways)
    names = read_user_rois(options.regions, recipes.values()).masks
    if any(name.region == INCLUSION for name in names) and OPTIC_RADIATION not in recipes:
        raise BadRoi(f"The ROI {INCLUSION} is only for the optic radiation, which was not asked for.")
    if options.density_threshold is not None and not 0 < options.density_threshold <= MAX_DENSITY_THRESHOLD:
        raise UsageError(f"The density threshold is a fraction: above 0, and at most {MAX_DENSITY_THRESHOLD}.")
    if options.seed_weights:
        from pipeline.optic_radiation.seed_network.weights import load_weights

        load_weights(options.seed_weights)


class _HasFindings(Protocol):
    @property
    def findings(self) -> Sequence[Finding]: ...


_Outcome = TypeVar("_Outcome", bound=_HasFindings)


@dataclass
class _FindingLog:
    """Collects the findings of each step, and adds those so far to a `Refusal` that a later step raises."""

    findings: list[Finding]

    def record(self, outcome: _Outcome) -> _Outcome:
        """Keep the findings of a step's outcome, and return that outcome."""
        self.findings += outcome.findings
        return outcome

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Refusal):
            raise Refusal(*dict.fromkeys([*error.findings, *self.findings])) from error


@dataclass(frozen=True, eq=False)
class _CranialNerves:
    pathways: Mapping[str, FoundPathway]  # by their key in result.json

    @property
    def findings(self) -> list[Finding]:
        """The findings of all the pathways."""
        return [finding for found in self.pathways.values() for finding in found.findings]

    @property
    def rois(self) -> list[RoiUse]:
        """The ROIs of all the pathways, each marked with its pathway's key."""
        return [replace(use, pathway=key) for key, found in self.pathways.items() for use in found.rois]


def _mark_preprocessed(scans: Scans) -> Scans:
    findings = tuple(finding for finding in scans.findings if finding != LOOKS_PREPROCESSED)
    return replace(scans, preprocessed=True, findings=findings)


def _with_user_poles(preparation: Preparation, options: Options) -> Preparation:
    """Set a user's poles after the preparation, which therefore stays the one in the cache."""
    if not options.temporal_poles:
        return preparation
    return replace(preparation, anatomy=with_user_poles(preparation.anatomy, options.temporal_poles))


def _find_radiations(
    preparation: Preparation,
    t1_grid: Grid,
    recipes: Mapping[str, Recipe],
    user_rois: UserRois,
    bold: Sequence[BoldRun],
    options: Options,
    step: Progress,
) -> OpticRadiations:
    if OPTIC_RADIATION not in recipes:
        return OpticRadiations({}, (NO_RADIATION_ASKED,))
    recipe = recipes[OPTIC_RADIATION]
    find = partial(find_optic_radiations, preparation, t1_grid, options, step, recipe)
    check = partial(find_optic_radiations, preparation, t1_grid, replace(options, second_opinion=None), step, recipe)
    found = with_ends_checked(find(user_rois), user_rois, check)
    if not bold:
        return found
    from pipeline.functional.tracking import with_bold_rois  # nilearn takes seconds to import

    return with_bold_rois(found, bold, preparation.anatomy, recipe, user_rois, find, step)


def _find_cranial_nerves(
    preparation: Preparation,
    t1_grid: Grid,
    recipes: Mapping[str, Recipe],
    user_rois: UserRois,
    options: Options,
    step: Progress,
) -> _CranialNerves:
    found = {}
    for key, recipe in recipes.items():
        if isinstance(recipe, Pathway):
            step(f"{key.replace('_', ' ')} pathway")
            found[key] = find_pathway(preparation, t1_grid, recipe, user_rois, options.density_threshold)
    return _CranialNerves(found)


def _require_a_tract(radiations: OpticRadiations, nerves: _CranialNerves) -> None:
    """Refuse a study in which the optic radiations were sought and no tract at all was found.

    Valid data always show the optic radiations, whereas a small nerve that they do not show is a result.
    """
    nerve_tracts = [tract for found in nerves.pathways.values() for tract in found.tracts.values()]
    if radiations.sides and not any([*radiations.sides.values(), *nerve_tracts]):
        raise Refusal(NOTHING_TRACKED)


def _build_result(
    t1: Image,
    preparation: Preparation,
    radiations: OpticRadiations,
    nerves: _CranialNerves,
    evidence: Evidence,
    findings: Sequence[Finding],
    provenance: Mapping[str, Any],
    step: Steps,
) -> Result:
    result = Result(
        t1=t1,
        to_head=preparation.anatomy.to_head,
        radiations=radiations.sides,
        findings=tuple(dict.fromkeys(findings)),
        evidence=evidence,
        pathways={key: found.tracts for key, found in nerves.pathways.items()},
        opinions=radiations.opinions,
        rois=(*radiations.rois, *nerves.rois),
        provenance=provenance,
        whole_brain=brain_measures(preparation.anatomy, preparation.diffusion),
        tracks={key: found.tracks for key, found in nerves.pathways.items() if found.tracks},
    )
    return replace(result, in_mni=masks_in_mni(result, preparation.anatomy.mni), seconds=step.seconds())


def _provenance(
    scans: Scans, options: Options, recipes: Mapping[str, Recipe], preparation: Preparation
) -> dict[str, Any]:
    return {
        "method": options.method,
        "pathways": list(recipes),
        "preprocessed": scans.preprocessed,
        **({"density_threshold": options.density_threshold} if options.density_threshold else {}),
        "corrections": dict(preparation.diffusion.applied),
        "template_fit": round(preparation.anatomy.template_fit, 2),
        # Programs written against the first release may read the key of ANTs, which it ran.
        "versions": {package: version(package) for package in PACKAGES} | {"antspyx": "not used"},
    }
