"""Every key of the configuration with its default. docs/configuration.md explains them, and a test keeps it true."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, IPvAnyNetwork, model_validator

from consult_node.config.console import ConsoleSettings
from consult_node.config.notifications import Recipient
from consult_node.config.peers import CREDENTIAL_KEYS, DIMSE_KEYS, Peer, SourceSettings
from consult_node.config.rules import FmriSettings, RoutingRule, check_rules
from consult_node.config.values import (
    AeTitle,
    Amount,
    AmountOrZero,
    Count,
    ExistingFile,
    Host,
    Location,
    Method,
    NameOrFile,
    Port,
    Table,
)
from dicom_profiles.outputs.profiles import Profile, load_profile
from pipeline.functional.events import Timing
from pipeline.options import MAX_DENSITY_THRESHOLD, Options

MIB = 2**20
GIB = 2**30


class ListenerTls(Table):
    """The `[listener.tls]` table."""

    certificate: ExistingFile
    key: ExistingFile
    client_authority: ExistingFile | None = None


class ListenerSettings(Table):
    """The `[listener]` table: the storage SCP, its callers, and the quiet periods that end a study."""

    ae_title: AeTitle = "CONSULT"
    host: Host = "127.0.0.1"
    port: Port = 11112
    quiet_seconds: AmountOrZero = 60
    give_up_seconds: AmountOrZero = 900
    unrelated_studies: Literal["refuse", "ignore"] = "refuse"
    check_called_ae_title: bool = True
    allowed_callers: tuple[AeTitle, ...] = ()
    allowed_addresses: tuple[IPvAnyNetwork, ...] = ()
    tls: ListenerTls | None = None

    @model_validator(mode="after")
    def _check_waiting_times(self) -> Self:
        if self.give_up_seconds < self.quiet_seconds:
            raise ValueError("needs a give_up_seconds that is at least its quiet_seconds")
        return self


class StorageSettings(Table):
    """The `[storage]` table."""

    path: Location = Path("var")
    keep_days: Amount = 30


class Limits(Table):
    """The `[limits]` table."""

    instance_mib: Amount = 4096  # a whole diffusion series can be one Enhanced MR instance
    study_instances: Count = 200_000  # classic single frames: 300 volumes of 100 slices, several times over
    zip_expanded_gib: Amount = 32
    associations: Annotated[Count, Field(le=128)] = 64  # select() cannot watch many more
    idle_seconds: Amount = 60
    free_disk_gib: AmountOrZero = 2  # room for the running jobs to finish
    job_seconds: Amount = 3600
    job_memory_gib: Amount = 12


class WorkerSettings(Table):
    """The `[worker]` table: the cores and memory that jobs share."""

    cores: Count | None = None
    memory_gib: Amount | None = None
    work_early: bool = True


class AnalysisSettings(Table):
    """The `[analysis]` table."""

    method: Method = Options.method
    method_by_caller: dict[AeTitle, Method] = Field(default={})
    pathways: Annotated[tuple[NameOrFile, ...], Field(min_length=1)] = Options.pathways
    second_opinion: Method | None = Options.second_opinion
    contrack_paths: Count | None = Options.contrack_paths
    density_threshold: Annotated[AmountOrZero, Field(gt=0, le=MAX_DENSITY_THRESHOLD)] | None = Options.density_threshold
    least_margin_mm: Annotated[AmountOrZero, Field(le=20)] = Options.least_margin_mm
    seed_weights: ExistingFile | None = Options.seed_weights

    def options_for(self, caller: str, method: str | None = None) -> Options:
        """Return the pipeline's options for a study from this calling AE title, or with this method."""
        method = method or self.method_by_caller.get(caller, self.method)
        return Options(
            method=method,
            pathways=self.pathways,
            second_opinion=None if self.second_opinion == method else self.second_opinion,
            contrack_paths=self.contrack_paths,
            density_threshold=self.density_threshold,
            least_margin_mm=self.least_margin_mm,
            seed_weights=self.seed_weights,
        )


class Destination(Peer):
    """One `[[destination]]` table: a storage SCP, a DICOMweb service, or a folder."""

    profile: NameOrFile = "pacs"
    folder: Location | None = None
    hold: Literal["review", "always"] = "review"
    commitment: bool = False
    rejection_notes: bool = True
    compress: bool | None = None

    @cached_property
    def loaded_profile(self) -> Profile:
        """The output profile that `profile` names."""
        return load_profile(self.profile)

    @property
    def takes_compression(self) -> bool:
        """Whether images may go there compressed. A folder or a URL cannot decline, and a station may fail on them."""
        if self.compress is not None:
            return self.compress
        return self.loaded_profile.compress if self.loaded_profile.navigation else not (self.folder or self.url)

    @property
    def address(self) -> str:
        """The folder, the URL, or the AE title with its host and port. The ledger stores this text."""
        return str(self.folder) if self.folder else super().address

    @model_validator(mode="after")
    def _network_or_folder(self) -> Self:
        if self.folder:
            self.refuse_keys("has a folder", *DIMSE_KEYS, "url", *CREDENTIAL_KEYS, "commitment", "tls")
        else:
            self.check_address("a url, or a folder")
        if self.url:
            self.refuse_keys("has a url", "commitment")
        return self


def _defaults() -> Any:
    """An absent table is read as an empty one, so that its default paths start at the file's folder too."""
    return Field(default={})


class Config(Table):
    """The whole configuration file."""

    listener: ListenerSettings = _defaults()
    storage: StorageSettings = _defaults()
    limits: Limits = _defaults()
    worker: WorkerSettings = _defaults()
    analysis: AnalysisSettings = _defaults()
    console: ConsoleSettings = _defaults()
    destinations: tuple[Destination, ...] = Field(default=(), alias="destination")
    rules: tuple[RoutingRule, ...] = Field(default=(), alias="rule")
    recipients: tuple[Recipient, ...] = Field(default=(), alias="notification")
    sources: tuple[SourceSettings, ...] = Field(default=(), alias="source")
    fmri: tuple[FmriSettings, ...] = ()

    def source_named(self, name: str) -> SourceSettings | None:
        """Return the source with this name, or None."""
        return next((source for source in self.sources if source.name == name), None)

    @property
    def bold_timings(self) -> dict[str, Timing]:
        """The timing of each `[[fmri]]` table, under its pattern for the Series Description."""
        return {table.series: table.timing for table in self.fmri}

    def destination_named(self, name: str) -> Destination | None:
        """Return the destination with this name, or None."""
        return next((destination for destination in self.destinations if destination.name == name), None)

    @model_validator(mode="after")
    def _can_notify(self) -> Self:
        if len({recipient.name for recipient in self.recipients}) < len(self.recipients):
            raise ValueError("two notifications have one name")
        if self.recipients:
            self.console.check_can_link("the links in notifications")
        return self

    @model_validator(mode="after")
    def _destinations_agree(self) -> Self:
        names = [destination.name for destination in self.destinations]
        profiles: dict[str, str] = {}
        callers = self.listener.allowed_callers
        for destination in self.destinations:
            if names.count(destination.name) > 1:
                raise ValueError(f"two destinations have the name {destination.name!r}")
            if profiles.setdefault(destination.loaded_profile.name, destination.profile) != destination.profile:
                raise ValueError(f"two different profiles have the name {destination.loaded_profile.name!r}")
            if destination.commitment and callers and destination.ae_title not in callers:
                raise ValueError(
                    f"listener.allowed_callers must hold {destination.ae_title!r}, which calls back with its commitment"
                )
        if len({table.series.casefold() for table in self.fmri}) < len(self.fmri):
            raise ValueError("two [[fmri]] tables have the same series")
        check_rules(self.rules, names)
        return self

    @model_validator(mode="after")
    def _sources_agree(self) -> Self:
        callers = self.listener.allowed_callers
        for source in self.sources:
            if self.source_named(source.name) is not source:
                raise ValueError(f"two sources have the name {source.name!r}")
            if source.ae_title and source.retrieve == "move" and callers and source.ae_title not in callers:
                raise ValueError(
                    f"listener.allowed_callers must hold {source.ae_title!r}, which calls back on a C-MOVE"
                )
        if sum(bool(source.prior_t1_days) for source in self.sources) > 1:
            raise ValueError("only one source can have prior_t1_days")
        return self
