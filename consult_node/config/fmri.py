"""The `[[fmri]]` tables of the configuration, which give BOLD series the timing that DICOM does not hold."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from consult_node.config.values import ExistingFile, Table
from pipeline.findings import UsageError
from pipeline.functional.events import Timing, read_timing


class FmriSettings(Table):
    """One `[[fmri]]` table: the BOLD series that it is for, and what the patient sees during them."""

    series: Annotated[str, Field(min_length=1)]
    paradigm: Literal["blocks", "hemifield", "wedge"] = "blocks"
    events: ExistingFile

    @cached_property
    def timing(self) -> Timing:
        """The content of the events file, as it was when the configuration was read."""
        return read_timing(self.events, self.paradigm)

    @model_validator(mode="after")
    def _events_fit_the_paradigm(self) -> Self:
        try:
            _ = self.timing
        except UsageError as error:
            raise ValueError(f"has events that cannot be used: {str(error).rstrip('.')}") from None
        return self
