"""The typed content of result.json, and the only code that reads or writes that file.

To add a key, add a field with a default and a docstring to its model, and pass its value in `writer.py`. A field that
is not given is not written, and its default lets older results open. Then regenerate the JSON Schema with
`python -m pipeline.result_folder.document > docs/result.schema.json`.

The node's main process imports this module, so it must not import numpy, scipy, numba or torch.
"""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import GenerateJsonSchema

from pipeline.findings import Finding, Severity, Status, UsageError, status_of
from pipeline.side import Side

RESULT_FILE = "result.json"
FORMAT: Literal[1] = 1

Number = int | float  # a whole number stays one in the file
Point = tuple[float, float, float]
MatrixRow = tuple[float, float, float, float]


class UnreadableResult(UsageError):
    """Raised when result.json is missing, damaged or of a newer format."""


class _Model(BaseModel):
    """A JSON object that keeps unknown keys, and the order of its keys, which is that of cohort.csv's columns."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False, use_attribute_docstrings=True)
    _key_order: tuple[str, ...] = PrivateAttr(())

    @model_validator(mode="wrap")
    @classmethod
    def _remember_key_order(cls, given: Any, validate: ValidatorFunctionWrapHandler) -> Self:
        model = validate(given)
        if isinstance(given, Mapping):
            model._key_order = tuple(given)
        return model

    @model_serializer(mode="wrap")
    def _restore_key_order(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        content = serialise(self)
        return {key: content[key] for key in self._key_order if key in content} | content

    def as_json(self) -> dict[str, Any]:
        """Return the keys that were given, with their values as they stand in result.json."""
        return self.model_dump(exclude_unset=True)


class TractEntry(_Model):
    """One tract or bundle. Each measure, such as `fa` or `length_mm`, adds a key with a number (see measures.md)."""

    volume_ml: float
    """The volume of the delivered mask."""
    streamlines: int
    """The number of streamlines in the tract's TCK file."""
    profiles: dict[str, list[Number | None]] = {}
    """Each quantity at evenly spaced samples along the tract. A value is null where the tract does not reach."""
    profile_spreads: dict[str, list[Number | None]] = {}
    """For each profile, the standard deviation among the streamlines at each sample."""


class ResectionEntry(_Model):
    """The effect of removing the temporal lobe up to a given distance from its pole."""

    length_mm: Number
    """How far posterior to the temporal pole the resection ends."""
    enters_margin: bool
    """Whether the resection reaches the safety margin."""
    loop_share_cut: float
    """The fraction of Meyer's loop that the resection cuts, from 0 to 1."""


class RadiationEntry(TractEntry):
    """One side's optic radiation. Each measure, such as `ml_th_mm`, adds a key with a number (see measures.md)."""

    ml_tp_mm: float
    """The distance from the temporal pole to the tip of Meyer's loop, along the aligned head's y axis."""
    ml_tp_range_mm: tuple[float, float]
    """The range in which the true tip may lie, nearest to the pole first."""
    nml_tp_mm: float
    """ML-TP in MNI space: 25 minus the tip's MNI y."""
    volume_range_ml: tuple[float, float] | None = None
    """The volumes in which the probability map reaches 0.75 and 0.25. Null or absent where there is no map."""
    margin_mm: Number
    """The width of the safety margin at the tip, where it is widest."""
    clear_resection_mm: float | None = None
    """The longest resection from the pole that stays clear of the margin, or 0 if none does. Older results lack it."""
    tip_ras_mm: Point
    """The tip of Meyer's loop, in the T1's RAS millimetres."""
    temporal_pole_ras_mm: Point
    """The temporal pole, in the T1's RAS millimetres."""
    lgn_ras_mm: Point | None
    """The centre of the LGN, in the T1's RAS millimetres. Null if it was not found."""
    resections: list[ResectionEntry]
    """The effect of temporal lobe resections of increasing length."""
    bundles: dict[str, TractEntry | None]
    """The bundles `meyer`, `central` and `direct`, and any of a method's own. One without streamlines is null."""


class OpinionEntry(_Model):
    """Where a second method put the tip on one side."""

    method: str
    """The name of the second method."""
    ml_tp_mm: float
    """ML-TP by that method."""


class RoiEntry(_Model):
    """One ROI that tracking used."""

    pathway: str
    """The key of the pathway that used it."""
    name: str
    """Its name in the recipe, with its side."""
    supplied: bool
    """Whether it is a user ROI."""


class SeriesEntry(_Model):
    """One DICOM series of the study, whether or not it was used."""

    uid: str
    """Its Series Instance UID."""
    number: int | None
    """Its Series Number, or null if it has none."""
    description: str
    """Its Series Description."""
    role: str
    """The role that it was given, such as `t1` or `diffusion`."""
    reason: str
    """Why it was given that role."""


class EditionEntry(_Model):
    """Which of a study's results on a node this is."""

    number: int
    """The result's number, counted from 1."""
    replaces: str
    """Sentences that say which result it replaces, and why."""


class Provenance(_Model):
    """The input, settings and software from which a result was made."""

    method: str | None = None
    """The method that tracked the optic radiation."""
    pathways: list[str] = []
    """The top-level keys of the pathways that were asked for."""
    preprocessed: bool = False
    """Whether the diffusion data were taken as already preprocessed."""
    density_threshold: float | None = None
    """The fraction of its greatest density at which a cranial nerve's mask ends. Absent for the recipe's own rule."""
    corrections: dict[str, Any] = {}
    """What each preprocessing step did, by the step's name."""
    template_fit: float | None = None
    """How well the registered template matches the T1. Higher is better."""
    versions: dict[str, str] = {}
    """The versions of consult-node and of the libraries that affect the result."""
    regions: list[RoiEntry]
    """Every ROI that was used."""
    t1_to_head: tuple[MatrixRow, MatrixRow, MatrixRow, MatrixRow]
    """The rows of the rigid matrix from the T1's RAS millimetres to the aligned head."""
    series: list[SeriesEntry] = []
    """Every series of the study. Empty for NIfTI input."""
    patient: str | None = None
    """A slow hash of the patient ID: a pseudonym, which is not anonymous. Null where there is no ID."""
    edition: EditionEntry | None = None
    """Present when a node's result replaces an earlier one."""


PathwayEntry = dict[str, TractEntry | None]
_PATHWAY = TypeAdapter(PathwayEntry)


class ResultDocument(_Model):
    """The content of result.json. A site's own pathway adds a top-level key with the same shape as `optic_nerve`."""

    format: Literal[1]
    """The version of this format. Later releases may add keys without changing it."""
    status: Status
    """The worst severity among the findings, or `ok` if they are all notes."""
    findings: tuple[Finding, ...]
    """Notes, warnings and causes of refusal. Each has a stable `code`, a `severity`, and a `message` for people."""
    optic_radiation: Annotated[dict[Side, RadiationEntry | None], Field(min_length=len(Side))]
    """Both sides. A side is null if it was not asked for, or could not be tracked, which a finding then explains."""
    asymmetry: dict[str, Number] = {}
    """Left minus right for each measure of both sides: in mm for a distance, otherwise as a fraction of their mean."""
    optic_nerve: PathwayEntry = {}
    """The optic nerves, chiasm and tracts by name, if asked for. One that the data did not support is null."""
    olfactory: PathwayEntry = {}
    """The olfactory tracts by name, if asked for. One that the data did not support is null."""
    whole_tracks: dict[str, PathwayEntry] = {}
    """By pathway, each track from end to end, such as from an eye to an LGN. One that is not shown is null."""
    whole_brain: dict[str, Number] = {}
    """The brain's volume, and the diffusivities of all its white matter (see measures.md)."""
    second_opinion: dict[Side, OpinionEntry] = {}
    """The second method's ML-TP on each side where it found one, if asked for."""
    provenance: Provenance | None = None
    """How the result was made. Absent from a refusal."""
    seconds: dict[str, float] = {}
    """The time that each step took, in order, and then `total`."""

    @classmethod
    def from_findings(cls, findings: Iterable[Finding], /, **keys: Any) -> Self:
        """Return a document whose status follows from `findings`. Both sides are null unless `keys` gives them."""
        findings = tuple(findings)
        common = {"format": FORMAT, "status": status_of(findings), "findings": findings}
        return cls.model_validate(common | {"optic_radiation": dict.fromkeys(Side)} | keys)

    @model_validator(mode="after")
    def _check_pathways(self) -> Self:
        self.tracts()
        return self

    @property
    def radiations(self) -> dict[Side, RadiationEntry]:
        """The optic radiations that were found."""
        return {side: entry for side, entry in self.optic_radiation.items() if entry}

    @property
    def total_seconds(self) -> float | None:
        """The time that the whole job took, or None if it was not recorded."""
        return self.seconds.get("total")

    def tracts(self) -> dict[str, TractEntry | None]:
        """Return every tract that was asked for, by the name of its files. One that was not found is None."""
        given = {key: value for key, value in self if key in self.model_fields_set}
        tracts: dict[str, TractEntry | None] = {}
        for key in self.provenance.pathways if self.provenance else ():
            if key == "optic_radiation":
                tracts |= {f"{key}_{side}": entry for side, entry in self.optic_radiation.items()}
                continue
            try:
                tracts |= _PATHWAY.validate_python(given.get(key))
            except ValidationError as error:
                raise ValueError(f"the pathway {key} is missing or invalid ({_first_fault(error)})") from error
        return tracts

    def measurements(self) -> dict[str, Any]:
        """Return the part of `as_json` that holds measurements: the pathways, the asymmetry and the second opinion."""
        return self.model_dump(exclude_unset=True, exclude={"format", "status", "findings", "provenance", "seconds"})


def write_document(document: ResultDocument, folder: Path) -> None:
    """Write result.json into `folder`. Raises `ValueError` if a number is not finite."""
    text = json.dumps(document.as_json(), indent=2, ensure_ascii=False, allow_nan=False)
    (folder / RESULT_FILE).write_text(text + "\n", encoding="utf-8")


def read_document(folder: Path) -> ResultDocument:
    """Return the content of result.json in `folder`.

    Raises `UnreadableResult` if the file cannot be read, is not a valid result, or has a newer format.
    """
    damaged = f"The {RESULT_FILE} in {folder} is damaged, or was not written by consult-node"
    try:
        content = json.loads((folder / RESULT_FILE).read_bytes())
    except OSError as error:
        message = f"{folder} is not a result folder: {RESULT_FILE} cannot be read ({error.strerror})."
        raise UnreadableResult(message) from error
    except ValueError as error:
        raise UnreadableResult(f"{damaged}: it is not JSON.") from error
    stated = content.get("format") if isinstance(content, dict) else None
    if type(stated) is not int:
        raise UnreadableResult(f"{damaged}: it states no format number.")
    if stated > FORMAT:
        raise UnreadableResult(
            f"{folder} was written by a newer release, in format {stated}. This release reads format {FORMAT}. "
            "Open it with the newer one."
        )
    try:
        return ResultDocument.model_validate(content)
    except ValidationError as error:
        # The cause is dropped, because it quotes the file's values and would carry them into logs.
        raise UnreadableResult(f"{damaged}: {_first_fault(error)}.") from None


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of result.json, as published in docs/result.schema.json."""
    schema = ResultDocument.model_json_schema(schema_generator=_Schema)
    for shared in (Finding, Severity, Side, Status):  # their docstrings describe the Python types, not the file
        schema["$defs"][shared.__name__].pop("description", None)
    return {"$schema": _Schema.schema_dialect, **schema}


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    return ": ".join(filter(None, [".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")]))


class _Schema(GenerateJsonSchema):
    """Leaves out titles that only repeat a key."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
