from dataclasses import replace

import numpy as np
import pytest
import torch

from pipeline.analysis import check_options
from pipeline.findings import UsageError
from pipeline.masks.threshold import dice
from pipeline.optic_radiation.find import RECIPE
from pipeline.optic_radiation.seed_network.labels import example_of
from pipeline.optic_radiation.seed_network.plausibility import Implausible, plausible_part
from pipeline.optic_radiation.seed_network.seed import optic_tract_seed, segment_optic_tract
from pipeline.optic_radiation.seed_network.slab import Slab, seed_window, without_margin
from pipeline.optic_radiation.seed_network.training import mean_dice, train_network
from pipeline.optic_radiation.seed_network.weights import SHIPPED, load_weights, save_weights
from pipeline.options import Options
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe
from pipeline.tracking.rois import place_rois


@pytest.fixture(scope="module")
def preparation(short_and_long):
    return short_and_long[1]


@pytest.fixture(scope="module")
def example(preparation):
    return example_of(preparation, Side.LEFT)


def rois_of(preparation, **user_rois):
    return place_rois(Recipe.load(RECIPE), Side.LEFT, preparation.anatomy, user_rois)


def true_tract(simulation, side, grid):
    return simulation.truth.mask(f"optic_tract_{side}", grid).data


@pytest.mark.parametrize("side", Side)
def test_the_shipped_network_finds_each_side_of_an_unseen_head(side, short_and_long):
    simulation, preparation = short_and_long
    tract = segment_optic_tract(preparation, side)
    assert dice(tract.data, true_tract(simulation, side, tract.grid) & seed_window()) > 0.7


def test_the_answer_follows_the_tract_when_the_template_is_misplaced(short_and_long):
    simulation, preparation = short_and_long
    affine = np.eye(4)
    affine[:3, 3] = (2.5, 2, 0)
    anatomy = replace(preparation.anatomy, mni=replace(preparation.anatomy.mni, affine=affine))
    tract = segment_optic_tract(replace(preparation, anatomy=anatomy), Side.RIGHT)
    assert dice(tract.data, true_tract(simulation, Side.RIGHT, tract.grid) & seed_window()) > 0.7


def test_the_seed_is_the_networks_unless_a_user_drew_one(short_and_long):
    simulation, preparation = short_and_long
    rois = rois_of(preparation)
    seed, findings = optic_tract_seed(preparation, rois)
    assert not findings
    assert not np.array_equal(seed, rois.masks["optic_tract"])
    # Judged on the slab: in this unwarped head its voxels lie exactly between the ROIs', and resampling shifts it.
    tract = segment_optic_tract(preparation, Side.LEFT)
    assert np.array_equal(seed, tract.on(rois.grid, order=0).data)
    assert true_tract(simulation, Side.LEFT, tract.grid)[tract.data].mean() > 0.7
    drawn = rois_of(preparation, optic_tract=rois.image("lgn"))
    assert np.array_equal(optic_tract_seed(preparation, drawn)[0], rois.masks["lgn"])


@pytest.mark.parametrize(("bias", "cause"), [(-1000, "no tract"), (1000, "too large")])
def test_the_template_serves_with_a_note_where_the_answer_is_implausible(bias, cause, preparation, tmp_path):
    network, rois = load_weights(), rois_of(preparation)
    torch.nn.init.constant_(network.head.bias, bias)
    save_weights(network, tmp_path / "site.pt", "nothing")
    seed, (finding,) = optic_tract_seed(preparation, rois, tmp_path / "site.pt")
    assert np.array_equal(seed, rois.masks["optic_tract"])
    assert finding.code == "template_seed"
    assert cause in finding.message


def test_a_tract_needs_its_place_and_its_fibres(example):
    label, channels = without_margin(example.label), without_margin(example.channels)
    with pytest.raises(Implausible, match="usual place"):
        plausible_part(np.roll(label, (6, 3), axis=(0, 1)), channels)
    with pytest.raises(Implausible, match="no fibres"):
        plausible_part(label, np.zeros_like(channels))


def test_tracking_from_the_chiasm_labels_the_tract(example, short_and_long):
    simulation, preparation = short_and_long
    true = true_tract(simulation, Side.LEFT, Slab.of(preparation, Side.LEFT).grid)
    assert dice(without_margin(example.label) & seed_window(), true & seed_window()) > 0.7


def test_training_learns_and_repeats_itself(example, tmp_path):
    assert mean_dice(train_network([example], 40), [example]) > mean_dice(train_network([example], 0), [example]) + 0.2
    for name in ("a.pt", "b.pt"):
        save_weights(train_network([example], 2, load_weights()), tmp_path / name, "one example")
    assert (tmp_path / "a.pt").read_bytes() == (tmp_path / "b.pt").read_bytes()


def changed(**entries):
    return lambda path: torch.save(torch.load(SHIPPED, weights_only=True) | entries, path)


def not_numbers(path):
    network = load_weights()
    torch.nn.init.constant_(network.head.bias, float("nan"))
    save_weights(network, path, "nothing")


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.write_text("weights"), "damaged"),
        (lambda path: path.write_bytes(SHIPPED.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_bytes(bytes(5 * 2**20)), "limit"),
        (lambda path: torch.save(load_weights(), path), "not written by"),  # a pickled object, which is not loaded
        (lambda path: torch.save(load_weights().state_dict(), path), "not written by"),
        (changed(format=2), "format"),
        (changed(state={}), "do not fit"),
        (not_numbers, "not numbers"),
    ],
)
def test_bad_weights_are_a_wrong_call(write, cause, tmp_path):
    write(tmp_path / "site.pt")
    with pytest.raises(UsageError, match=cause):
        check_options(Options(seed_weights=tmp_path / "site.pt"))
