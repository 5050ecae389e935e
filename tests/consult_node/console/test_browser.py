from io import BytesIO
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from PIL import Image as Pillow
from playwright.sync_api import expect

from dicom_profiles.outputs.segments import MARGIN_COLOURS, SIDE_COLOURS
from pipeline.side import Side
from tests.consult_node.console import pictured
from tests.consult_node.console.rig import ACCOUNTS, PASSWORD, chromium, served, watched_page
from tests.consult_node.console.test_api import zipped
from tests.consult_node.rig.peers import PATIENCE_SECONDS, until
from tests.consult_node.rig.studies import TinyStudy

MARKUP = "\"'><marquee><script>alert(1)</script>&amp;{{7*7}}"
CROSSHAIR = (125, 255, 176)

expect.set_options(timeout=1000 * PATIENCE_SECONDS)


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def page(browser):
    with watched_page(browser) as opened:
        yield opened


def press_on(page, control, key="Enter"):
    """Reach a control with the Tab key alone, and press a key on it."""
    expect(control).to_be_visible()
    for _ in range(60):
        if control.evaluate("element => element === document.activeElement"):
            return page.keyboard.press(key)
        page.keyboard.press("Tab")
    pytest.fail("the keyboard cannot reach it")


def reads(page, plane, position):
    expect(page.locator(f"[data-plane={plane}] output")).to_have_text(position)


def asked_for(picture):
    return dict(parse_qsl(urlsplit(picture.get_attribute("src")).query))


def columns_of(page, colour):
    """Return where the axial picture on the screen has that colour, from 0 at its left edge to 1 at its right."""
    picture = np.asarray(Pillow.open(BytesIO(page.locator("[data-plane=axial] img").screenshot())).convert("RGB"))
    return np.nonzero(np.abs(picture.astype(int) - colour).max(axis=-1) < 30)[1] / picture.shape[1]


def test_a_pushed_study_is_followed_looked_at_and_released_from_the_keyboard(page, tmp_path, stack, new_archive):
    pacs, navigation = new_archive(), new_archive()
    destinations = pacs.destination(), navigation.destination("navigation", profile="stealth")
    node = stack.enter_context(served(tmp_path, *destinations, job=pictured.JOB, console={"account": ACCOUNTS}))
    page.goto(node.url)
    page.get_by_label("Name").fill("reviewer")
    page.keyboard.press("Tab")
    page.keyboard.type(f"{PASSWORD}\n")
    expect(page.get_by_text("No studies yet")).to_be_visible()

    study = TinyStudy("review wait")
    node.push(study.t1)
    press_on(page, page.get_by_role("link", name="Doe, Jane"))
    expect(page.locator("#standing li")).to_contain_text(["diffusion"])
    node.push(study.diffusion)
    expect(page.locator("#progress [aria-current]")).to_contain_text("Reading")
    node.let_go(study)
    expect(page.locator(".distance.left")).to_contain_text("33.4 mm")
    expect(page.locator(".distance.right")).to_contain_text("24.1 mm")
    expect(page.locator("#standing")).to_contain_text("few directions")

    reads(page, "sagittal", "L 32 mm")
    press_on(page, page.get_by_role("button", name="Right tip"))
    reads(page, "sagittal", "R 32 mm")
    press_on(page, page.get_by_role("link", name="Show the left tip").first)
    reads(page, "sagittal", "L 32 mm")
    press_on(page, page.get_by_role("button", name="Right tip"))
    reads(page, "sagittal", "R 32 mm")
    reads(page, "coronal", "A 21 mm")
    axial = page.locator("[data-plane=axial] img")
    centre_x, field_mm = (float(asked_for(axial)[name]) for name in ("x", "field_mm"))
    assert centre_x + (0.5 - columns_of(page, CROSSHAIR).mean()) * field_mm == pytest.approx(32, abs=1)
    assert columns_of(page, SIDE_COLOURS[Side.LEFT]).min() > 0.5 > columns_of(page, SIDE_COLOURS[Side.RIGHT]).max()
    press_on(page, page.get_by_role("checkbox", name="Margin"), "Space")
    until(lambda: not len(columns_of(page, MARGIN_COLOURS[Side.LEFT])))
    press_on(page, page.get_by_role("slider", name="Axial"), "ArrowRight")
    reads(page, "axial", "I 9 mm")
    axial.hover()
    page.mouse.wheel(0, -120)
    reads(page, "axial", "I 8 mm")
    assert asked_for(axial)["z"] == "-8"
    axial.click(position={"x": axial.bounding_box()["width"] * 0.7, "y": 100})
    expect(page.locator("[data-plane=sagittal] output")).to_contain_text("L ")

    press_on(page, page.get_by_role("button", name="Left tip"))
    press_on(page, page.get_by_role("button", name="Target at the crosshair"))
    page.get_by_label("Entry", exact=True).fill("−48 11.6 −10")
    page.keyboard.press("Enter")
    expect(page.locator("#plan .banner")).to_contain_text(["Left: ENTERS THE TRACT", "clear of the margin"])

    node.reaches(study, "review", pacs="delivered", navigation="held")
    assert not navigation.received
    press_on(page, page.get_by_role("link", name="Release"))
    press_on(page, page.get_by_role("button", name="Release"))
    expect(page.get_by_role("row", name="navigation Result")).to_contain_text("Delivered")
    assert [dataset.SeriesDescription for dataset in navigation.of(study)] == ["stealth"] * 3
    expect(page.get_by_role("row", name="Released")).to_contain_text("reviewer")
    assert page.request.get(node.url + page.locator("#report").get_attribute("href")).body().startswith(b"%PDF")

    page.context.clear_cookies()  # as when the sign-in ends: the patient leaves the screen
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_markup_in_an_uploaded_study_shows_as_text(page, tmp_path):
    study = TinyStudy(f"one-sided {MARKUP}", name=MARKUP, patient_id=MARKUP)
    for instance in study.t1:
        instance.SeriesDescription = MARKUP
    with served(tmp_path, job=pictured.JOB) as node:
        page.goto(f"{node.url}/upload")
        page.get_by_label("Zip archive").set_input_files({"name": "a.zip", "mimeType": "", "buffer": zipped(study)})
        page.get_by_role("button", name="Upload").click()
        page.get_by_role("link", name="Open job 1").click()
        expect(page.locator(".distance.right")).to_contain_text("Not found")
        for path in ("/jobs/1/purge", "/jobs/1", "/"):
            page.goto(node.url + path)
            expect(page.locator("bdi").first).to_have_text(MARKUP)
            assert page.locator("marquee, main script").count() == 0
        page.get_by_role("searchbox").fill(MARKUP)
        page.keyboard.press("Enter")
        page.wait_for_url("**/?search=*")
        expect(page.get_by_role("searchbox")).to_have_value(MARKUP)
        expect(page.locator("bdi").first).to_have_text(MARKUP)
    expect(page.get_by_text("The node does not answer")).to_be_visible()
