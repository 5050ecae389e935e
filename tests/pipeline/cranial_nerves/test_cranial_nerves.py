"""The optic nerves and olfactory tracts, on simulated heads and on the real study."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.cranial_nerves.find import find_pathway
from pipeline.cranial_nerves.placement import bend_map
from pipeline.cranial_nerves.support import bridge_gaps, fibre_fraction
from pipeline.findings import Severity, UsageError
from pipeline.masks.placing import placed_on
from pipeline.masks.threshold import dice
from pipeline.pathways.loading import load_recipes
from pipeline.side import Side
from pipeline.simulation import FaDrop, Head, Protocol, simulate
from pipeline.user_rois.reading import read_user_rois
from tests.support.cranial_nerves import RECIPES, centre_line_error_mm, drawn_chiasm
from tests.support.known import known_preparation
from tests.support.site_recipe import SITE_RECIPE


def hurried(recipe):
    routes = {
        name: route.model_copy(update={"attempts": 100_000, "streamlines": 1000, "furthest": route.furthest and 300})
        for name, route in recipe.routes.items()
    }
    return recipe.model_copy(update={"routes": routes})


OPTIC, OLFACTORY = hurried(RECIPES["optic_nerve"]), hurried(RECIPES["olfactory"])


@pytest.fixture(scope="module")
def lesioned():
    """A lifted chiasm, a weak right optic tract, no olfactory tracts, and a slab that ends above the orbits."""
    head = Head(chiasm_shift_mm=(0, 0, 8), olfactory_tracts=False, fa_drop=FaDrop((21, -13, -8)))
    simulation = simulate(head, replace(Protocol.single_shell(20), slab_mm=(-28, 22)))
    return simulation.truth, known_preparation(simulation)


@pytest.fixture(scope="module")
def redrawn(lesioned):
    truth, preparation = lesioned
    return find_pathway(preparation, truth.grid, OPTIC, read_user_rois({"chiasm": drawn_chiasm(truth)}, [OPTIC]))


@pytest.mark.parametrize(("recipe", "count"), [(OPTIC, 5), (OLFACTORY, 2)], ids=["optic", "olfactory"])
def test_each_tract_follows_the_truth(short_and_long, recipe, count):
    simulation, preparation = short_and_long
    found = find_pathway(preparation, simulation.truth.grid, recipe)
    assert len(found.tracts) == count
    assert found.findings == ()
    for name, tract in found.tracts.items():
        assert centre_line_error_mm(tract.mask, simulation.truth, name) < 2
        assert [profile.key for profile in tract.profiles] == ["fa", "md_um2_ms", "white", "grey", "csf"]
        assert {(len(p.values), len(p.published)) for p in tract.profiles} == {(recipe.profile.points,) * 2}
        means = {measure.key: measure.value for measure in tract.measures}
        assert means["white"] + means["grey"] + means["csf"] == pytest.approx(1, abs=0.02)
        assert tract.density.data.max() == 1
    assert len(found.tracks) == (4 if recipe is OPTIC else 0)
    for name, track in found.tracks.items():
        by_depth = sorted(track.mask.occupied_points().tolist(), key=lambda point: point[1])
        lgn_x, eye_x = simulation.truth.to_template([by_depth[0], by_depth[-1]])[:, 0] * track.side.sign
        assert lgn_x > 0 and (eye_x < 0) == name.startswith("crossed")
        assert {"fa", "md_um2_ms"} < {measure.key for measure in track.measures}


def test_a_density_threshold_ends_the_mask_at_that_fraction_of_the_map(short_and_long):
    simulation, preparation = short_and_long
    for tract in find_pathway(preparation, simulation.truth.grid, OLFACTORY, density_threshold=0.3).tracts.values():
        assert dice(tract.mask.data, placed_on(simulation.truth.grid, tract.density).data >= 0.3) > 0.97


def test_support_needs_fibres_along_the_line(short_and_long):
    simulation, preparation = short_and_long
    nerve = simulation.truth.centre_line("optic_nerve_left")
    across = nerve[len(nerve) // 2] + np.outer(np.arange(-2, 3), [0, 0, 1])
    assert np.median(fibre_fraction(preparation, nerve)[0]) > 0.6
    assert fibre_fraction(preparation, across)[0].max() < 0


def test_only_short_gaps_between_marks_are_bridged():
    marks = np.array([0, 1, 0, 0, 1, 0, 0, 0, 1, 0], dtype=bool)
    assert bridge_gaps(marks, gap_mm=2).tolist() == [0, 1, 1, 1, 1, 0, 0, 0, 1, 0]


def test_a_tracking_mask_alone_gives_no_tract(short_and_long):
    """This tracking mask runs through the ventricle's CSF, and its cutoff lets anything pass."""
    simulation, preparation = short_and_long
    line = [[12, -22, 23], [12, -4, 23]]
    recipe = type(OLFACTORY).model_validate(
        {
            "threshold": 0.01,
            "stepping": {"cutoff": 1e-5, "power": 0, "turn_degrees": 10},
            "regions": {
                name: {"tubes": [{"points": points, "radius": 2}]}
                for name, points in (("start", line[:1]), ("end", line[1:]), ("reach", line))
            },
            "routes": {"through": {"seed": "start", "gates": [{"region": "end", "within_mm": 30}], "course": line}},
            "tracts": {"phantom": {}},
        }
    )
    assert len(preparation.tracker(recipe, Side.LEFT).track("through").streamlines) > 100
    assert not any(find_pathway(preparation, simulation.truth.grid, recipe).tracts.values())


def test_a_head_without_olfactory_tracts_gives_null():
    simulation = simulate(Head(olfactory_tracts=False), replace(Protocol.single_shell(16), slab_mm=(-44, 22)))
    found = find_pathway(known_preparation(simulation), simulation.truth.grid, OLFACTORY)
    assert found.tracts == {"olfactory_tract_left": None, "olfactory_tract_right": None}
    assert [finding.code for finding in found.findings] == ["olfactory_tract_not_found"] * 2


def test_a_moved_chiasm_asks_for_review(lesioned):
    truth, preparation = lesioned
    findings = find_pathway(preparation, truth.grid, OPTIC).findings
    assert any(f.severity is Severity.REVIEW and f.code.startswith("chiasm_") for f in findings)


def test_a_redrawn_chiasm_is_found(lesioned, redrawn):
    assert centre_line_error_mm(redrawn.tracts["optic_chiasm"].mask, lesioned[0], "optic_chiasm") < 2
    assert [roi.name for roi in redrawn.rois if roi.supplied] == ["chiasm"]
    assert all(finding.severity is Severity.NOTE for finding in redrawn.findings)


def test_a_nerve_stops_where_the_slab_does(lesioned, redrawn):
    messages = [finding.message for finding in redrawn.findings if finding.code == "optic_nerve_incomplete"]
    assert len(messages) == 2
    assert all("short of the eye" in message and "slab" in message for message in messages)
    nerve = redrawn.tracts["optic_nerve_left"]
    assert lesioned[1].diffusion.covers(nerve.mask.occupied_points()).mean() > 0.9
    assert nerve.profiles[0].values[-1] is None


def test_a_drop_in_fa_shows_at_its_point(redrawn):
    left, right = (np.array(redrawn.tracts[f"optic_tract_{s}"].profiles[0].values, float) for s in ("left", "right"))
    assert np.nanargmax(left - right) + 1 == 3
    assert left[2] - right[2] > 0.15


def test_a_bent_map_hits_its_target_and_can_be_undone(short_and_long):
    place, target = np.array([0.0, 3, -20]), np.array([4.0, 9, -2])
    mni = bend_map(short_and_long[1].anatomy.mni, place, target)
    points = place + np.random.default_rng(0).uniform(-30, 30, (200, 3))
    assert mni.to_patient(place) == pytest.approx(target, abs=0.3)
    assert np.abs(mni.to_mni(mni.to_patient(points)) - points).max() < 1.5


def test_the_real_study_gives_tracts_and_chiasm_on_white_matter(philips_run):
    anatomy = philips_run.preparation.anatomy
    found = find_pathway(philips_run.preparation, anatomy.t1.grid, RECIPES["optic_nerve"])
    for name in ("optic_tract_left", "optic_tract_right", "optic_chiasm"):
        # The cistern around them is at 0.3 of white matter's brightness.
        assert np.median(anatomy.t1.data[found.tracts[name].mask.data]) > 0.6
    assert sum(finding.code.startswith("optic_nerve_") for finding in found.findings) == 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[tracts.stratum]", "[tracts.t1]", "taken"),
        ("[tracts.stratum]", '[tracts."../up"]', "pattern"),
        ("[tracts.stratum]", "[tracts.stratum]\npoints = [1, 99]", "within 1 to 8"),
        ("points = 8", "points = 8\npublished = { fa = [0.5] }", "8 values"),
        ("course =", "curse =", "curse"),
    ],
)
def test_a_wrong_recipe_names_its_fault(tmp_path, old, new, cause):
    (tmp_path / "own.toml").write_text(SITE_RECIPE.replace(old, new))
    with pytest.raises(UsageError, match=cause):
        load_recipes([str(tmp_path / "own.toml")])


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_a_recipe_is_read_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "clean.toml").write_text(SITE_RECIPE)
    (tmp_path / "saved.toml").write_text(f"# Größe\n{SITE_RECIPE}", encoding, newline=newline)
    assert (
        load_recipes([str(tmp_path / "saved.toml")])["saved"] == load_recipes([str(tmp_path / "clean.toml")])["clean"]
    )


def test_an_unknown_pathway_lists_the_choices():
    with pytest.raises(UsageError, match="optic-radiation, optic-nerve, olfactory"):
        load_recipes(["thalamic"])
