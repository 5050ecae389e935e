"""Stores objects by STOW-RS, one in each request, and reads the reply as a C-STORE's would be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from http import HTTPStatus
from pathlib import Path

import requests
from dicomweb_client import DICOMwebClient
from pydicom import Dataset
from pydicom.uid import UID, ExplicitVRLittleEndian

from consult_node.config.model import Destination
from consult_node.network import codes, http
from consult_node.network.scu import Answer, HungUp, StoreOutcome, Unreachable, answer_to
from consult_node.store.ledger.deliveries import Object
from dicom_profiles.transcoding import read_in

# A search for this finds nothing anywhere, so it tests the address and the credentials and reveals no patient.
_NO_STUDY = {"StudyInstanceUID": "2.25.0", "limit": "1"}
_ABOUT_THE_OBJECT: dict[int, StoreOutcome] = {
    HTTPStatus.BAD_REQUEST: StoreOutcome.NOT_UNDERSTOOD,
    HTTPStatus.CONFLICT: StoreOutcome.NOT_UNDERSTOOD,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: StoreOutcome.REFUSED,
    HTTPStatus.UNSUPPORTED_MEDIA_TYPE: StoreOutcome.REFUSED,
}


class StowConnection:
    """A DICOMweb service that has answered. It stands in for an association."""

    def __init__(self, client: DICOMwebClient, session: http.Session, search_status: int, compress: bool) -> None:
        self._client, self._session, self._search_status = client, session, search_status
        self._compress = compress
        self._turned_away: Answer | None = None

    def echo(self, with_commitment: bool = False) -> None:
        """Raise `Unreachable` if the trial search failed, unless the service merely says that it offers none."""
        offers_none = (HTTPStatus.METHOD_NOT_ALLOWED, HTTPStatus.NOT_IMPLEMENTED)
        if self._search_status >= HTTPStatus.BAD_REQUEST and self._search_status not in offers_none:
            raise Unreachable(http.describe_status(self._search_status))

    def store(self, item: Object, path: Path) -> Answer:
        """Send a file and return the answer. Raises `HungUp` if it is unknown whether the object was stored."""
        if self._turned_away:  # hundreds more such requests could lock the account
            return self._turned_away
        dataset = read_in(path, UID(item.syntax) if self._compress else ExplicitVRLittleEndian)
        try:
            reply = self._client.store_instances([dataset])
        except (requests.HTTPError, requests.JSONDecodeError):
            reply = Dataset()
        except requests.RequestException as error:
            raise HungUp(http.describe(error)) from None
        return self._answer(item, self._session.last_response, reply)

    def _answer(self, item: Object, response: requests.Response, reply: Dataset) -> Answer:
        status = response.status_code
        if named := _answer_in(reply or _json_reply(response), item):
            return named
        problem = http.describe_status(status)
        if status == HTTPStatus.OK and not response.content:  # by PS3.18, every instance was stored
            return Answer(StoreOutcome.STORED, status=codes.SUCCESS)
        if status < HTTPStatus.MULTIPLE_CHOICES:
            raise HungUp(f"{problem}, but did not say that it stored {UID(item.sop_class).name}")
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR and status != HTTPStatus.SERVICE_UNAVAILABLE:
            raise HungUp(problem)  # a gateway gives up while the archive behind it goes on storing
        if outcome := _ABOUT_THE_OBJECT.get(status):
            return Answer(outcome, f"{problem} to {UID(item.sop_class).name}")
        # With this status even a rejection note is offered again, as the fault is not the object's.
        self._turned_away = Answer(StoreOutcome.TRY_AGAIN, problem, codes.OUT_OF_RESOURCES)
        return self._turned_away


def _json_reply(response: requests.Response) -> Dataset:
    """Read the replies that dicomweb-client passes over: those to a failure, and those that name a character set."""
    try:
        return Dataset.from_json(response.json())
    except (ValueError, TypeError, AttributeError, KeyError):
        return Dataset()


def _answer_in(reply: Dataset, item: Object) -> Answer | None:
    """Return what a reply says of this object, or None if it says nothing. Its reasons are C-STORE statuses."""
    name = UID(item.sop_class).name
    for failed in reply.get("FailedSOPSequence") or ():
        answer = answer_to(name, reason := failed.get("FailureReason") or codes.PROCESSING_FAILURE)
        if answer.outcome is StoreOutcome.STORED and reason != codes.DUPLICATE_INSTANCE:
            return replace(answer_to(name, codes.PROCESSING_FAILURE), problem=f"it failed {name} (0x{reason:04X})")
        return answer
    for stored in reply.get("ReferencedSOPSequence") or ():
        if stored.get("ReferencedSOPInstanceUID") == item.uid:
            warning = stored.get("WarningReason")
            return answer_to(name, warning if warning in codes.WARNINGS else codes.SUCCESS)
    return None


@contextmanager
def connect(peer: Destination) -> Iterator[StowConnection]:
    """Yield a connection, once the service has answered a search that finds nothing.

    Raises `Unreachable` if it does not answer, or turns the credentials down. So no object is put on record as having
    left for a service that is down.
    """
    with http.open_client(peer) as (client, session):
        try:
            status = session.get(f"{peer.url}/studies", params=_NO_STUDY, timeout=peer.timeout_seconds).status_code
        except requests.RequestException as error:
            raise Unreachable(http.describe(error)) from None
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE):
            raise Unreachable(http.describe_status(status))
        yield StowConnection(client, session, status, peer.takes_compression)
