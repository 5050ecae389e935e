"""Tests of result.json. The files in cf8cec8/ were written by that release's writer, from a synthetic result."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import nibabel
import pytest
from jsonschema import Draft202012Validator

from pipeline.findings import Finding, Severity, Status, UsageError, refused
from pipeline.image import Space
from pipeline.pathways.loading import load_recipes
from pipeline.result import Measure
from pipeline.result_folder.document import (
    EditionEntry,
    ResultDocument,
    SeriesEntry,
    UnreadableResult,
    json_schema,
    read_document,
    write_document,
)
from pipeline.result_folder.writer import MNI_IMAGES, StudyOrigin, build_document, write_images_and_tracts
from pipeline.side import Side
from tests.dicom_profiles.handmade import small_result, with_everything

ROOT = Path(__file__).parents[3]
RELEASED = Path(__file__).parent / "cf8cec8"
SCHEMA = json.loads((ROOT / "docs" / "result.schema.json").read_bytes())


@pytest.fixture(scope="module")
def result():
    return with_everything(small_result())


def content_of(folder):
    return json.loads((folder / "result.json").read_bytes())


def edited(folder, edit):
    content = content_of(RELEASED / "result")
    edit(content)
    (folder / "result.json").write_text(json.dumps(content))
    return folder


def test_the_published_schema_is_current():
    assert json_schema() == SCHEMA, "Run: python -m pipeline.result_folder.document > docs/result.schema.json"
    Draft202012Validator.check_schema(SCHEMA)


def test_every_key_in_the_schema_is_described():
    models = [SCHEMA, *(model for name, model in SCHEMA["$defs"].items() if name != "Finding")]
    keys = [item for model in models for item in model.get("properties", {}).items()]
    assert keys
    assert [key for key, entry in keys if not entry.get("description")] == []


def test_a_written_result_validates_and_reads_back(result, tmp_path):
    series = SeriesEntry(uid="1.2", number=3, description="Zoë", role="t1", reason="a T1")
    document = build_document(result, StudyOrigin([series], "ab", EditionEntry(number=2, replaces="It replaces #1.")))
    write_document(document, tmp_path)
    content = content_of(tmp_path)
    Draft202012Validator(SCHEMA).validate(content)
    assert content["provenance"]["edition"] == {"number": 2, "replaces": "It replaces #1."}
    assert read_document(tmp_path).optic_radiation == document.optic_radiation
    del content["optic_radiation"]["left"]["ml_tp_mm"]
    assert not Draft202012Validator(SCHEMA).is_valid(content)


def test_only_the_keys_that_apply_are_written(tmp_path):
    write_document(build_document(small_result(sides=(Side.LEFT,)), StudyOrigin()), tmp_path)
    content = content_of(tmp_path)
    assert list(content) == ["format", "status", "findings", "optic_radiation", "provenance", "seconds"]
    assert "edition" not in content["provenance"]
    assert (content["provenance"]["series"], content["provenance"]["patient"]) == ([], None)
    assert content["optic_radiation"]["right"] is None
    assert content["optic_radiation"]["left"]["lgn_ras_mm"] is None


@pytest.mark.parametrize("name", ["result", "refusal"])
def test_a_released_file_validates_and_is_written_back_byte_for_byte(name, tmp_path):
    Draft202012Validator(SCHEMA).validate(content_of(RELEASED / name))
    write_document(read_document(RELEASED / name), tmp_path)
    assert (tmp_path / "result.json").read_bytes() == (RELEASED / name / "result.json").read_bytes()


def test_a_refusal_is_written_as_the_release_wrote_it(tmp_path):
    seconds = {"reading the study": 0.1, "total": 0.1}
    write_document(ResultDocument.from_findings([refused("no_t1", "There is no T1.")], seconds=seconds), tmp_path)
    assert (tmp_path / "result.json").read_bytes() == (RELEASED / "refusal" / "result.json").read_bytes()


def test_a_released_result_has_typed_findings_and_tracts():
    document = read_document(RELEASED / "result")
    assert document.status is Status.REVIEW
    assert document.findings == (Finding("few_directions", Severity.REVIEW, "There are few directions."),)
    assert document.radiations[Side.LEFT].volume_range_ml is None
    found = [name for name, tract in document.tracts().items() if tract and tract.streamlines == 30]
    assert found == ["optic_radiation_left", "optic_tract_left", "optic_chiasm", "right"]


def test_the_keys_of_a_later_release_do_no_harm(tmp_path):
    def add_keys(content):
        for part in (content, content["provenance"], content["optic_radiation"]["left"], content["findings"][0]):
            part["later"] = ["any", {"thing": 1}]

    document = read_document(edited(tmp_path, add_keys))
    assert document.tracts().keys() == read_document(RELEASED / "result").tracts().keys()
    assert document.as_json()["optic_radiation"]["left"]["later"] == ["any", {"thing": 1}]


@pytest.mark.parametrize("key", ["tracts", "radiations", "copy", "cls", "model_config"])
def test_a_sites_pathway_may_share_its_name_with_an_attribute(key, result, tmp_path):
    own = replace(result, pathways={key: result.pathways["own"]}, provenance={"pathways": [key]})
    write_document(build_document(own), tmp_path)
    assert content_of(tmp_path)[key]["right"]["streamlines"] == read_document(tmp_path).tracts()["right"].streamlines


@pytest.mark.parametrize("key", sorted(ResultDocument.model_fields.keys() - {"optic_nerve", "olfactory"}))
def test_a_sites_pathway_cannot_take_a_key_of_the_document(key, tmp_path):
    recipe = shutil.copy(next((ROOT / "pipeline").rglob("olfactory.toml")), tmp_path / f"{key}.toml")
    with pytest.raises(UsageError, match=f"Rename {key}.toml"):
        load_recipes([str(recipe)])


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda content: content.pop("format"), "states no format"),
        (lambda content: content.update(format="1"), "states no format"),
        (lambda content: content.update(format=0), "damaged.*format"),
        (lambda content: content.update(format=2, status="new"), "newer release, in format 2"),
        (lambda content: content["findings"][0].update(severity="failed"), "findings.0.severity"),
        (lambda content: content["optic_radiation"].pop("right"), "optic_radiation"),
        (lambda content: content["optic_radiation"]["left"].pop("ml_tp_mm"), "optic_radiation.left.ml_tp_mm"),
        (lambda content: content["optic_radiation"]["left"].update(ml_tp_mm=float("nan")), "ml_tp_mm.*finite"),
        (lambda content: content["provenance"]["t1_to_head"].pop(), "provenance.t1_to_head"),
        (lambda content: content.pop("own"), "pathway own is missing"),
        (lambda content: content["own"]["right"].pop("volume_ml"), "pathway own.*right.volume_ml"),
    ],
)
def test_a_damaged_file_is_an_error_that_names_the_key(edit, cause, tmp_path):
    with pytest.raises(UnreadableResult, match=cause):
        read_document(edited(tmp_path, edit))


def test_a_measure_that_is_not_finite_is_never_written(result, tmp_path):
    tract = replace(result.pathways["own"]["right"], measures=(Measure("fa", "FA", float("nan"), "1"),))
    with pytest.raises(ValueError, match="Out of range"):
        write_document(build_document(replace(result, pathways={"own": {"right": tract}})), tmp_path)
    assert not list(tmp_path.iterdir())


def test_each_image_states_its_space(result, tmp_path):
    mask = replace(result.tracts[0].mask, space=Space.MNI)
    write_images_and_tracts(replace(result, in_mni={"tract": mask}), tmp_path)
    paths = (tmp_path / "images" / "t1.nii.gz", tmp_path / MNI_IMAGES / "tract.nii.gz")
    assert [nibabel.load(path).header.get_value_label("sform_code") for path in paths] == ["scanner", "mni"]


def test_importing_the_document_loads_no_numerical_library():
    script = "import sys, pipeline.result_folder.document; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT)
    assert not {"numpy", "scipy", "numba", "torch"} & set(loaded.stdout.split())
