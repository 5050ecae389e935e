"""A reviewer's whole visit to a real study, with the real job. It leaves a screenshot of each step in its folder."""

import json
import resource
import shutil

import pytest
from playwright.sync_api import expect

from consult_node.runtime.child import RUN_JOB
from pipeline.result_folder.evidence import EVIDENCE_IMAGES
from tests.consult_node.console.rig import ACCOUNTS, NAVIGATION, PASSWORD, chromium, served, watched_page
from tests.consult_node.rig.peers import until

JOB_PATIENCE_SECONDS = 1800
MAX_EVIDENCE_BYTES = 8e6


def finished(node, job):
    """Wait for a job, and return its detail and the CPU seconds of all the child processes that have ended so far."""
    until(lambda: node.actions.progress(job).job.finished, 1, JOB_PATIENCE_SECONDS)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return node.actions.detail(job), used.ru_utime + used.ru_stime


@pytest.mark.validate
def test_a_real_result_is_looked_at_edited_planned_on_and_released(real_study, tmp_path):
    shutil.make_archive(str(tmp_path / "study"), "zip", real_study("philips-2mm"))
    with served(tmp_path, NAVIGATION, job=RUN_JOB, console={"account": ACCOUNTS}) as node:
        node.actions.take_in_zip(tmp_path / "study.zip", "test")
        first, first_cpu = finished(node, 1)
        assert first.job.state == "review"
        evidence_bytes = sum(path.stat().st_size for path in (first.result_folder / EVIDENCE_IMAGES).iterdir())
        assert evidence_bytes < MAX_EVIDENCE_BYTES
        with chromium(webgl=True) as browser, watched_page(browser, viewport={"width": 1200, "height": 900}) as page:
            visit(page, node, tmp_path)
            second, both_cpu = finished(node, 2)
        steps = [json.loads((one.result_folder / "result.json").read_text())["seconds"] for one in (first, second)]
        print(f"evidence: {evidence_bytes} bytes; CPU seconds: {first_cpu:.0f}, then {both_cpu - first_cpu:.0f}", steps)
        assert "denoising" in steps[0] and not {"denoising", "anatomy"} & set(steps[1])
        assert second.job.ml_tp_mm["left"] > first.job.ml_tp_mm["left"]
        assert second.job.ml_tp_mm["right"] == first.job.ml_tp_mm["right"]
        assert node.actions.progress(1).job.recalled == "edited"


def visit(page, node, folder):
    page.set_default_timeout(1000 * JOB_PATIENCE_SECONDS / 6)

    def look(name):
        page.locator(".loading").wait_for(state="hidden")
        page.screenshot(path=folder / f"{name}.png", full_page=True)

    page.goto(node.url)
    page.get_by_label("Name").fill("reviewer")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    page.locator("#list a").first.click()
    page.locator("#editor").wait_for()
    look("1-result")
    page.get_by_role("radio", name="Colour FA").check()
    look("2-colour-fa")
    page.get_by_role("radio", name="3D").check()
    look("3-streamlines")
    page.get_by_role("radio", name="Three planes").check()
    page.get_by_role("radio", name="FA", exact=True).check()
    page.get_by_label("Probability").check()
    page.get_by_label("Zoom").fill("2")
    page.get_by_role("button", name="Exclusion ROI").click()
    page.locator(".edits input").fill("7")
    look("4-exclusion")
    page.get_by_role("button", name="Run again…").click()
    look("5-confirm")
    page.get_by_role("button", name="Recall and run again").click()
    page.wait_for_url("**/jobs/2")
    look("6-running")
    finished(node, 2)
    page.locator("#editor").wait_for()
    look("7-new-result")
    page.get_by_label("Entry", exact=True).fill("-70, 16, 14")
    page.get_by_label("Target", exact=True).fill("-22, 14, 16")
    page.get_by_role("button", name="Test the path").click()
    page.locator(".outcome img").wait_for()
    look("8-plan")
    page.get_by_role("link", name="Release").click()
    expect(page.get_by_text("Shorter after editing")).to_be_visible()
    look("9-release")
    page.get_by_role("button", name="Release").click()
    page.get_by_role("row", name="navigation Result Delivered").wait_for()
    look("10-released")
