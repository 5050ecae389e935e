"""A source that is asked by C-FIND, and sends by C-MOVE or C-GET, in the study root information model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

from pydicom import Dataset, uid
from pynetdicom import AE, build_role, evt
from pynetdicom.association import Association

from consult_node.config.peers import SourceSettings
from consult_node.network import codes
from consult_node.network.scu import HungUp, associate
from consult_node.receive.scp.listener import TRANSFER_SYNTAXES
from consult_node.retrieve.archives.interface import UNIQUE_KEYS, Answers, Level, Receiver, RequestFailed
from dicom_profiles.intake.parsing.reading import MR_CLASSES

FIND = uid.UID("1.2.840.10008.5.1.4.1.2.2.1")
MOVE = uid.UID("1.2.840.10008.5.1.4.1.2.2.2")
GET = uid.UID("1.2.840.10008.5.1.4.1.2.2.3")
# A C-GET must name beforehand what it can take: what has a role, and what else comes with a series or a study.
IMAGE_CLASSES = (*MR_CLASSES, uid.SegmentationStorage, uid.SecondaryCaptureImageStorage)
OTHER_CLASSES = (
    *(uid.KeyObjectSelectionDocumentStorage, uid.GrayscaleSoftcopyPresentationStateStorage, uid.RawDataStorage),
    *(uid.MRSpectroscopyStorage, uid.EnhancedMRColorImageStorage, uid.SurfaceSegmentationStorage),
    *(uid.BasicTextSRStorage, uid.EnhancedSRStorage, uid.ComprehensiveSRStorage, uid.Comprehensive3DSRStorage),
    *(uid.EncapsulatedPDFStorage, uid.RTStructureSetStorage, uid.SpatialRegistrationStorage, uid.ParametricMapStorage),
    *(uid.TractographyResultsStorage, uid.RealWorldValueMappingStorage, uid.CTImageStorage),
    *codes.PRIVATE_STORAGE_CLASSES.values(),
)
# An archive need not report progress during a C-MOVE, so a whole series may pass without a word from it.
MOVE_PATIENCE_FACTOR = 10
_PLAIN = [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian]


class DimseArchive:
    """Keeps one association open, and opens another if the source has ended it."""

    def __init__(self, source: SourceSettings, own_title: str, receive: Receiver | None) -> None:
        self._source, self._own_title, self._receive = source, own_title, receive
        self._association: Association | None = None
        self._not_stored = ""

    def find(self, level: Level, match: Mapping[str, str], fields: Sequence[str], limit: int) -> Answers:
        """Send a C-FIND and return its answers. They are cut short unless the last status is Success."""
        query = _identifier(level, dict.fromkeys(fields) | dict(match))
        association, found = self._offering(FIND, self._source.timeout_seconds), list[Dataset]()
        status, is_garbled = codes.SUCCESS, False
        for response, answer in self._responses(lambda: association.send_c_find(query, FIND)):
            if (status := response.Status) in codes.PENDING:
                is_garbled |= answer is None
                found += [answer] if answer else []
            if len(found) > limit:
                association.abort()  # many archives take no notice of a C-CANCEL
                break
        if status != codes.SUCCESS and not found:
            raise RequestFailed(f"it answered the C-FIND with status 0x{status:04X}")
        return Answers(found, status != codes.SUCCESS or is_garbled)

    def retrieve(self, *uids: str) -> int:
        """Send a C-MOVE or a C-GET, and return the number of sub-operations that the source says it completed."""
        query = _identifier(list(Level)[len(uids) - 1], dict(zip(UNIQUE_KEYS, uids, strict=False)))
        self._not_stored = ""
        if self._source.retrieve == "move":
            association = self._offering(MOVE, MOVE_PATIENCE_FACTOR * self._source.timeout_seconds)
            *_, (last, _) = self._responses(lambda: association.send_c_move(query, self._own_title, MOVE))
        else:
            association = self._offering(GET, self._source.timeout_seconds)
            *_, (last, _) = self._responses(lambda: association.send_c_get(query, GET))
        failed, warned = (last.get(f"NumberOf{kind}Suboperations") or 0 for kind in ("Failed", "Warning"))
        has_only_warnings = last.Status == codes.SOME_SUBOPERATIONS_FAILED and warned
        if failed or not (last.Status == codes.SUCCESS or has_only_warnings):
            raise RequestFailed(self._not_stored or self._describe_failure(last.Status, failed))
        return (last.get("NumberOfCompletedSuboperations") or 0) + warned

    def close(self) -> None:
        """Release the association."""
        if self._association:
            self._association.release()

    def _responses(self, send: Callable[[], Any]) -> Iterator[tuple[Dataset, Dataset | None]]:
        """Yield each response to a request with its identifier. Raises `HungUp` if the last one does not come."""
        with suppress(RuntimeError):  # the association is no longer established
            for response, identifier in send():
                if "Status" not in response:
                    break
                yield response, identifier
                if response.Status not in codes.PENDING:
                    return
        # pynetdicom ends it in its own thread. Until then it looks established, and a request would wait in vain.
        self._association = None
        raise HungUp("it hung up or stopped answering")

    def _describe_failure(self, status: int, failed: int) -> str:
        words = f"it answered the C-{self._source.retrieve.upper()} with status 0x{status:04X}"
        words += f", and failed to send {failed} instances" if failed else ""
        if self._source.retrieve == "move":
            words += f"; check that it knows the address and port of {self._own_title}"
        return words

    def _offering(self, service: uid.UID, timeout_seconds: float) -> Association:
        if not (self._association and self._association.is_established):
            self._association = self._associate()
            _keep_responses_from_the_reactor(self._association)
        if not any(context.abstract_syntax == service for context in self._association.accepted_contexts):
            raise RequestFailed(f"it does not offer {service.name}")
        self._association.dimse_timeout = self._association.network_timeout = timeout_seconds
        return self._association

    def _associate(self) -> Association:
        entity, by_get = AE(self._own_title), self._source.retrieve == "get"
        for service in (FIND, GET if by_get else MOVE):
            entity.add_requested_context(service, _PLAIN)
        if not (by_get and self._receive):
            return associate(entity, self._source)
        # One context a syntax, so that the archive can send each image as it keeps it.
        for classes, syntaxes in ((IMAGE_CLASSES, TRANSFER_SYNTAXES), (OTHER_CLASSES, _PLAIN)):
            for pair in ((name, syntax) for name in classes for syntax in syntaxes):
                entity.add_requested_context(*pair)
        roles = [build_role(name, scp_role=True) for name in (*IMAGE_CLASSES, *OTHER_CLASSES)]
        return associate(entity, self._source, [(evt.EVT_C_STORE, self._store)], roles)

    def _store(self, event: evt.Event) -> int:
        assert self._receive
        try:
            self._receive(event.encoded_dataset())
        except RequestFailed as error:
            self._not_stored = str(error)
            return codes.OUT_OF_RESOURCES
        return codes.SUCCESS


def _keep_responses_from_the_reactor(association: Association) -> None:
    """Let only the caller of a request take messages.

    pynetdicom pauses its reactor thread during a request. When one request follows another at once, the pause can come
    too late, and the reactor drops a response: a series would be missing from a list that ends in Success.
    """
    dimse: Any = association.dimse
    take = dimse.get_msg
    dimse.get_msg = lambda block=False: take(block) if block else (None, None)


def _identifier(level: Level, keys: Mapping[str, str | None]) -> Dataset:
    query = Dataset()
    if not all((value or "").isascii() for value in keys.values()):
        query.SpecificCharacterSet = "ISO_IR 192"
    for keyword, value in {"QueryRetrieveLevel": level.value, **keys}.items():
        setattr(query, keyword, value)
    return query


@contextmanager
def connect(source: SourceSettings, own_title: str, receive: Receiver | None) -> Iterator[DimseArchive]:
    """Yield the source's archive, and release its association afterwards."""
    with closing(DimseArchive(source, own_title, receive)) as archive:
        yield archive
