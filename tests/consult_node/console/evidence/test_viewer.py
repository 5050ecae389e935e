"""The WebGL viewer in Chromium. Positions are read from screenshots, and not from the viewer's own arithmetic."""

import re
import shutil
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from PIL import Image as Pillow
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from pipeline.image import transform
from tests.consult_node.console import pictured
from tests.consult_node.console.rig import NAVIGATION, chromium, served, watched_page
from tests.consult_node.rig.peers import PATIENCE_SECONDS
from tests.consult_node.rig.studies import TinyStudy
from tests.dicom_profiles.handmade import MARKER, centred_grid, head, small_result

TILT = Rotation.from_euler("xyz", (20, -12, 15), degrees=True).as_matrix()
TO_HEAD = np.block([[TILT.T, np.array([[-8.0], [-9.0], [-6.0]])], [np.array([0.0, 0, 0, 1])]])

expect.set_options(timeout=1000 * PATIENCE_SECONDS)


@pytest.fixture(scope="module")
def browser():
    with chromium(webgl=True) as opened:
        yield opened


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with served(tmp_path_factory.mktemp("node"), NAVIGATION, job=pictured.JOB) as running:
        yield running


@pytest.fixture
def page(browser):
    with watched_page(browser, viewport={"width": 920, "height": 700}) as opened:
        yield opened


def open_job(page, node, result=None):
    job = node.finished(TinyStudy("review", slices=3), "review")
    if result:
        folder = node.actions.detail(job).result_folder
        for name in ("images", "tracts"):
            shutil.rmtree(folder / name)
        pictured.write_folder(result, folder)
    page.goto(f"{node.url}/jobs/{job}")
    expect(page.locator("#editor")).to_be_visible()
    return job


def pixels(page):
    expect(page.locator(".loading")).to_be_hidden()
    return np.asarray(Pillow.open(BytesIO(page.locator("canvas").screenshot())).convert("RGB")).astype(int)


def centroid(where):
    assert where.any()
    return np.argwhere(where).mean(axis=0)[::-1] + 0.5


def ras(text):
    return [float(mm) for mm in re.search(r"RAS (\S+), (\S+), (-?[\d.]*\d)", text).groups()]


@pytest.mark.parametrize("order", [np.eye(3), np.eye(3)[:, (1, 2, 0)] * (1, 1, -1)], ids=["RAS", "ASL"])
def test_the_marker_is_on_its_side_and_within_a_millimetre_in_a_tilted_head(page, node, order):
    t1 = head(centred_grid((40, 42, 38), (3.0, 3.0, 3.0), TILT @ order))
    open_job(page, node, replace(small_result(t1), to_head=TO_HEAD))
    in_head = transform(TO_HEAD, MARKER)
    assert in_head[0] < -10  # on the left
    for name in ("Tract", "Margin", "Tip, pole, LGN"):
        page.get_by_role("checkbox", name=name).uncheck()
    link = "point => Object.assign(document.querySelector('[data-mark]').dataset, {point, mark: ''})"
    canvas = page.locator("canvas")
    for view, normal in (("Axial", 2), ("Coronal", 1)):
        page.evaluate(link, ",".join(str(in_head[axis] if axis == normal else -25) for axis in range(3)))
        page.get_by_role("radio", name=view).check()
        page.get_by_role("button", name="Left tip").click()
        x, y = centroid(pixels(page).min(axis=-1) >= 250)
        assert x > canvas.bounding_box()["width"] / 2 + 10  # the patient's left is on the right
        canvas.click(position={"x": x, "y": y})
        assert np.linalg.norm(ras(page.locator("#evidence output").inner_text()) - MARKER) < 1

    page.get_by_label("Zoom").fill("2")
    page.get_by_role("button", name="Exclusion ROI").click()
    assert np.linalg.norm(ras(page.locator(".edits li").inner_text()) - MARKER) < 1
    ball, corner = page.locator(".movable").bounding_box(), canvas.bounding_box()
    drawn = [ball[start] + ball[size] / 2 - corner[start] for start, size in (("x", "width"), ("y", "height"))]
    page.get_by_role("button", name="Remove").click()
    assert drawn == pytest.approx(centroid(pixels(page).min(axis=-1) >= 250), abs=ball["width"] / 8)  # 1 mm


def test_a_dragged_exclusion_roi_makes_a_result_that_warns_before_its_release(page, node):
    job = open_job(page, node)
    page.get_by_role("button", name="Right pole").click()
    expect(page.locator("#evidence output")).to_contain_text("RAS 30.0, 45.0, -14.0")
    page.get_by_role("link", name="Show the left tip").last.click()
    expect(page.get_by_role("radio", name="Colour FA")).to_be_checked()
    assert (np.abs(pixels(page) - (0, 205, 0)) < 3).all(axis=-1).mean() > 0.1
    page.get_by_role("radio", name="Axial").check()
    expect(page.locator(".loading")).to_be_hidden()
    page.get_by_role("button", name="Exclusion ROI").click()
    ball = page.locator(".movable")
    ball.hover()
    box = ball.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 0.25 * box["height"])  # 2 mm to the left and the front
    page.mouse.up()
    assert ras(page.locator(".edits li").inner_text()) == pytest.approx((-34, 13.6, -10), abs=0.5)

    page.get_by_role("button", name="Run again…").click()
    page.get_by_role("button", name="Recall and run again").click()
    page.wait_for_url(f"**/jobs/{job + 1}")
    expect(page.locator(".edits li")).to_contain_text("Exclusion ROI, left")
    expect(page.locator("#audit")).to_contain_text("left tip moved 4.0 mm back")
    page.get_by_role("link", name="Release").click()
    expect(page.get_by_role("alert").filter(has_text="Shorter after editing")).to_contain_text("4.0 mm shorter")


def test_a_picture_that_cannot_be_loaded_gives_way_to_the_slices(page, node):
    open_job(page, node)
    page.route("**/evidence/overlay?*", lambda route: route.abort())
    page.get_by_role("checkbox", name="Margin").click()
    expect(page.get_by_text("The full viewer failed")).to_be_visible()
    expect(page.locator("[data-plane=axial] img")).to_be_visible()
    expect(page.locator("canvas")).to_be_hidden()
