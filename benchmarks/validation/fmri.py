"""Checks `fmri` on a real BOLD run and on simulated ones, and tracks a simulated study from its ROIs.

python -m benchmarks.validation.fmri [real] [simulated] [tracking]

The maps and their pictures are left in .work/validation/fmri.
"""

import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.support.real import WORK, real_study
from benchmarks.support.targets import Targets
from benchmarks.validation.studies import STUDIES
from consult_node.functional.bold import run_fmri
from consult_node.functional.bold_picture import draw_map
from dicom_profiles.intake.bold import load_bold_dicom
from pipeline.functional.events import BLOCKS, HEMIFIELD, WEDGE, Event, Timing, read_timing
from pipeline.functional.mapping import align, map_response, map_vision
from pipeline.functional.maps.rois import VisualMap, on_grid
from pipeline.functional.series.scan import BoldRun
from pipeline.functional.tracking import with_bold_rois
from pipeline.image import Image
from pipeline.io.nifti import load_image
from pipeline.optic_radiation.end_rois import MAX_TIP_CHANGE_MM, kept_fraction, with_ends_checked
from pipeline.optic_radiation.find import RECIPE, OpticRadiations, find_optic_radiations
from pipeline.options import Options
from pipeline.preparation import load_anatomy
from pipeline.side import Side
from pipeline.simulation import Pose
from pipeline.simulation.bold import BoldProtocol, simulate_bold, true_v1
from pipeline.tracking.recipe import Recipe
from pipeline.user_rois.placement import UserRois
from pipeline.user_rois.reading import read_user_rois

OUT = WORK / "validation" / "fmri"
HEADS = ("hard-1", "hard-2")  # warped and tilted, with displaced LGNs; the first is also tracked
MOVED = Pose((4, -3, 3), (3, -5, 4))  # between the T1 and the BOLD
TIMINGS = {
    HEMIFIELD: Timing(HEMIFIELD, tuple(Event(16.0 * block, 16.0, 180.0 * (block % 2)) for block in range(16))),
    WEDGE: Timing(WEDGE, tuple(Event(2.0 * step, 2.0, 22.5 * step % 360) for step in range(128))),
}
PROTOCOLS = {HEMIFIELD: BoldProtocol(), WEDGE: BoldProtocol(voxel_mm=2, slab_mm=(-22, 26), noise_percent=1.5)}
RANDOM_TIMINGS = 10
OCCIPITAL_Y_MM = -60  # in MNI space, the occipital lobes lie behind this
MAX_LGN_ERROR_MM = 3.0
MIN_RIGHT_FRACTION = 0.9


def check_real(targets: Targets) -> None:
    """Run the real block design from its DICOM, and then with its stimuli at random times."""
    study, out, t1_cache = real_study("functional"), OUT / "real", WORK / "real" / "functional.cache"
    document = run_fmri(study / "t1.nii.gz", study / "bold", study / "events.tsv", BLOCKS, out, t1_cache)
    measures, anatomy = document["measures"], load_anatomy(load_image(study / "t1.nii.gz", "the T1"), t1_cache)
    print(measures, *(finding["code"] for finding in document["findings"]))
    # The ROI is cut to the occipital lobes, so it is the whole map that is judged.
    z = Image.load(out / "z.nii.gz")
    strongest = anatomy.mni.to_mni(z.with_data(z.data >= measures["outline_z"]).occupied_points())
    occipital, volumes_ml = np.mean(strongest[:, 1] < OCCIPITAL_Y_MM), [measures[f"visual_cortex_{s}_ml"] for s in Side]
    measured = f"{occipital:.0%} of the top 4%; ROIs of {volumes_ml[0]} and {volumes_ml[1]} mL"
    targets.check("real: the response is occipital, on both sides", measured, occipital > 0.8 and min(volumes_ml) > 2)

    with TemporaryDirectory() as workdir:
        run = align(load_bold_dicom([study / "bold"], Path(workdir)), anatomy)
    timing, random = read_timing(study / "events.tsv", BLOCKS), np.random.default_rng(0)
    found_ml = []
    for number in range(RANDOM_TIMINGS):
        events = _at_random_times(timing.events, run.times_s[-1], random, in_blocks=number % 2 == 0)
        found_ml.append(map_response(run, replace(timing, events=events), anatomy).measures["significant_ml"])
    measured = f"{found_ml} mL, against {measures['significant_ml']}"
    targets.check("real: random times find under a tenth", measured, max(found_ml) < measures["significant_ml"] / 10)


def _at_random_times(
    events: tuple[Event, ...], length_s: float, random: np.random.Generator, in_blocks: bool
) -> tuple[Event, ...]:
    """Move each block of 16 pictures as a whole, which is the harder test, or each picture by itself."""
    size = 16 if in_blocks else 1
    blocks = [events[start : start + size] for start in range(0, len(events), size)]
    shifts_s = [random.uniform(0, length_s - size) - block[0].onset_s for block in blocks]
    pairs = zip(blocks, shifts_s, strict=True)
    return tuple(event._replace(onset_s=event.onset_s + shift_s) for block, shift_s in pairs for event in block)


@cache
def _preparation(name: str):
    return STUDIES[name].preparation()


@cache
def _simulated(name: str, paradigm: str) -> tuple[BoldRun, VisualMap]:
    study, anatomy = STUDIES[name], _preparation(name).anatomy
    run = BoldRun(
        simulate_bold(study.truth, TIMINGS[paradigm], PROTOCOLS[paradigm], MOVED, study.seed), TIMINGS[paradigm]
    )
    found = map_vision(run, anatomy)
    draw_map(found, anatomy, OUT / f"{name}-{paradigm}.png")
    print(name, paradigm, found.measures, *(finding.code for finding in found.findings))
    return run, found


def check_simulated(targets: Targets) -> None:
    """Compare the LGNs of hemifield runs, and the two halves of V1 in wedge runs, with the truth."""
    for name in HEADS:
        truth, to_mni = STUDIES[name].truth, _preparation(name).anatomy.mni.to_mni
        lgn = _simulated(name, HEMIFIELD)[1].rois.get("lgn")
        points = lgn.occupied_points() if lgn else np.empty((0, 3))
        for side in Side:
            own = points[to_mni(points)[:, 0] * side.sign > 0]
            error_mm = np.linalg.norm(own.mean(axis=0) - truth.side(side).lgn) if len(own) else np.inf
            targets.check(f"{name}: {side} LGN within 3 mm", f"{error_mm:.1f} mm", error_mm <= MAX_LGN_ERROR_MM)
        rois, (points, degrees) = _simulated(name, WEDGE)[1].rois, true_v1(truth)
        dorsal, ventral = (rois[bank].sample(points, order=0) for bank in ("v1_dorsal", "v1_ventral"))
        labelled, right = dorsal | ventral, np.where(degrees > 180, dorsal, ventral)
        measured = f"{right[labelled].mean():.1%} of the {labelled.mean():.0%} of V1 that is labelled"
        met = right[labelled].mean() >= MIN_RIGHT_FRACTION and labelled.mean() > 0.75
        targets.check(f"{name}: dorsal and ventral V1 right in 90%", measured, met)


def check_tracking(targets: Targets) -> None:
    """Track from the simulated runs' ROIs as `run --region` and the node do, and then from ROIs that are wrong."""
    name, recipe = HEADS[0], Recipe.load(RECIPE)
    preparation, grid = _preparation(name), STUDIES[name].truth.grid
    anatomy, (run, hemifield), wedge = preparation.anatomy, _simulated(name, HEMIFIELD), _simulated(name, WEDGE)[1]
    find = partial(find_optic_radiations, preparation, grid, Options(), lambda _: None, recipe)
    anatomical = find(UserRois())

    def tracked(**masks: Image) -> tuple[OpticRadiations, set[str]]:
        rois = read_user_rois({key: on_grid(mask, grid) for key, mask in masks.items()}, [recipe])
        found = with_ends_checked(find(rois), rois, lambda _: anatomical)
        return found, {finding.code for finding in found.findings if finding.code.startswith("roi_")}

    def changes_mm(found: OpticRadiations) -> list[float]:
        return [one.ml_tp_mm - anatomical.sides[side].ml_tp_mm if one else np.inf for side, one in found.sides.items()]

    def described(found: OpticRadiations, codes: set[str]) -> str:
        kept = [kept_fraction(one, anatomical.sides[side]) if one else 0 for side, one in found.sides.items()]
        sides = (f"ML-TP {mm:+.1f} mm, {part:.0%} kept" for mm, part in zip(changes_mm(found), kept, strict=True))
        return "; ".join([*sides, *sorted(codes)])

    print(
        "ML-TP by anatomy, and true:",
        [(anatomical.sides[s].ml_tp_mm, round(STUDIES[name].truth.side(s).ml_tp_mm, 1)) for s in Side],
    )
    lgn, cortex = hemifield.rois["lgn"], hemifield.rois["visual_cortex"]
    found, codes = tracked(lgn=lgn, v1_dorsal=wedge.rois["v1_dorsal"], v1_ventral=wedge.rois["v1_ventral"])
    stays = np.abs(changes_mm(found)).max() <= MAX_TIP_CHANGE_MM
    targets.check("functional ROIs give anatomy's tip", described(found, codes), stays)

    found = with_bold_rois(anatomical, [run], anatomy, recipe, UserRois(), find, lambda _: None)
    codes = {finding.code for finding in found.findings} - {finding.code for finding in anatomical.findings}
    targets.check("the node uses a hemifield run", described(found, codes), "functional_rois" in codes)

    mni = anatomy.mni.to_mni(cortex.occupied_points())
    pole = cortex.with_data(cortex.data.copy())
    pole.data[cortex.data] = (mni[:, 1] < -92) & (mni[:, 2] > 0)
    shift = np.eye(4)
    shift[:3, 3] = anatomy.to_head[:3, :3].T @ (0, -8, 6)
    wrong = {
        "the upper pole alone": {"visual_cortex": pole},
        "an LGN in the pulvinar": {"lgn": Image(lgn.data, shift @ lgn.affine)},
    }
    for what, masks in wrong.items():
        found, codes = tracked(**masks)
        is_harmless = max(changes_mm(found)) <= MAX_TIP_CHANGE_MM
        targets.check(f"{what} shortens no loop quietly", described(found, codes), is_harmless or bool(codes))


def main() -> None:
    """Run the named checks, or all, and exit with status 1 if a target is missed."""
    checks, targets = {"real": check_real, "simulated": check_simulated, "tracking": check_tracking}, Targets()
    OUT.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or checks:
        checks[name](targets)
    targets.exit()


if __name__ == "__main__":
    main()
