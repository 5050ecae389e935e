"""A source that is asked by QIDO-RS, and sends by WADO-RS."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from io import BytesIO
from typing import Any

import requests
from dicomweb_client import DICOMwebClient
from pydicom import Dataset, dcmwrite
from pydicom.tag import Tag

from consult_node.config.peers import SourceSettings
from consult_node.network import http
from consult_node.network.scu import Unreachable
from consult_node.retrieve.archives.interface import UNIQUE_KEYS, Answers, Level, Receiver, RequestFailed
from consult_node.runtime import logs

AS_STORED = (("application/dicom", "*"),)
UNCOMPRESSED = ("application/dicom",)  # which every service must offer
# The words of the warning by which PS3.18 (8.3.4.4) has a service say that it has held answers back.
_MORE_ANSWERS = ("additional results", "exceeded the maximum")


class WebArchive:
    """Pages through the answers to a search, and streams what it retrieves."""

    def __init__(self, client: DICOMwebClient, session: http.Session, receive: Receiver | None) -> None:
        self._client, self._session, self._receive = client, session, receive

    def find(self, level: Level, match: Mapping[str, str], fields: Sequence[str], limit: int) -> Answers:
        """Search, and return the answers of all pages.

        Some services, Orthanc 1.10 among them, do not decode a query, and so find no ID that has a slash or a space.
        They are asked again with a wildcard for each character that needs encoding.
        """
        answers = self._all_pages(level, match, fields, limit)
        looser = {key: re.sub(r"[^\w.~-]+", "*", value, flags=re.ASCII) for key, value in match.items()}
        is_worth_asking = not answers.found and looser != match and "*" not in looser.values()
        return self._all_pages(level, looser, fields, limit) if is_worth_asking else answers

    def retrieve(self, *uids: str) -> int:
        """Retrieve in the transfer syntax in which the source keeps each instance, and return the number that came."""
        assert self._receive
        came = set()
        for instance_uid, content in self._files(*uids):
            self._receive(content)
            came.add(instance_uid)
        if self._session.last_response.status_code == HTTPStatus.PARTIAL_CONTENT:
            raise RequestFailed("it says that it sent only a part (HTTP status 206)")
        return len(came)

    def _all_pages(self, level: Level, match: Mapping[str, str], fields: Sequence[str], limit: int) -> Answers:
        """Ask for further pages until one brings nothing new, since not every service says that it has more."""
        unique_key = UNIQUE_KEYS[list(Level).index(level)]
        found: dict[str, Dataset] = {}
        offset, page_length = 0, limit + 1
        while len(found) <= limit:
            with _explained():
                page = [
                    _dataset(one, [*fields, *match]) for one in self._page(level, match, fields, offset, page_length)
                ]
            new = {uid: one for one in page if (uid := str(one.get(unique_key))) not in found}
            if not new:  # the end, or a service that ignores the offset
                warning = self._session.last_response.headers.get("Warning", "").lower()
                return Answers(list(found.values()), bool(page) and any(words in warning for words in _MORE_ANSWERS))
            found |= new
            offset += len(page)
        return Answers(list(found.values()), True)

    def _page(self, level: Level, match: Mapping[str, str], fields: Sequence[str], offset: int, length: int) -> Any:
        options: dict[str, Any] = {"fields": list(fields), "offset": offset or None}
        if level is Level.STUDY:  # the others are bounded by the study, and some services refuse a high limit
            return self._client.search_for_studies(search_filters=dict(match), limit=length, **options)
        search: Any = self._client.search_for_series if level is Level.SERIES else self._client.search_for_instances
        return search(*match.values(), **options)

    def _files(self, *uids: str) -> Iterator[tuple[str, bytes]]:
        with _explained():
            try:
                datasets = self._datasets(uids, AS_STORED)
            except requests.HTTPError:
                if self._session.last_response.status_code != HTTPStatus.NOT_ACCEPTABLE:
                    raise
                datasets = self._datasets(uids, UNCOMPRESSED)
            for dataset in datasets:
                dcmwrite(file := BytesIO(), dataset)
                yield dataset.SOPInstanceUID, file.getvalue()

    def _datasets(self, uids: Sequence[str], media_types: tuple) -> Iterable[Dataset]:
        client: Any = self._client
        if len(uids) == len(UNIQUE_KEYS):
            return [client.retrieve_instance(*uids, media_types=media_types)]
        return (client.iter_study if len(uids) == 1 else client.iter_series)(*uids, media_types=media_types)


def _dataset(answer: dict[str, Any], keywords: Sequence[str]) -> Dataset:
    """Return the wanted attributes alone, so that a malformed one that is not needed spoils nothing."""
    tags = {f"{Tag(keyword):08X}" for keyword in keywords}
    return Dataset.from_json({tag: value for tag, value in answer.items() if tag.upper() in tags})


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except requests.HTTPError as error:
        raise RequestFailed(http.describe(error)) from None
    except requests.JSONDecodeError:
        raise RequestFailed("its reply is not DICOM JSON: check the url") from None
    except requests.RequestException as error:
        raise Unreachable(http.describe(error)) from None
    except Exception as error:  # the parsers raise errors of many kinds for a reply that breaks off
        raise RequestFailed(f"its reply could not be read ({logs.cause(error)})") from None


@contextmanager
def connect(source: SourceSettings, receive: Receiver | None) -> Iterator[WebArchive]:
    """Yield the source's archive, and close its connections afterwards."""
    with http.open_client(source) as (client, session):
        yield WebArchive(client, session, receive)
