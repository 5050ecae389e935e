"""A scanner and an archive, just enough of each to show the node at work."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from pydicom.filereader import read_file_meta_info
from pynetdicom import AE, AllStoragePresentationContexts, evt

from consult_node.network import codes

HOST = "127.0.0.1"


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def without_delay(event: Any) -> None:
    event.assoc.dul.socket.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


@contextmanager
def archive(folder: Path) -> Iterator[int]:
    """Keeps whatever it is sent in `folder`. Yields its port."""
    numbers = count(1)

    def store(event: evt.Event) -> int:
        (folder / f"{next(numbers):04}.dcm").write_bytes(event.encoded_dataset())
        return codes.SUCCESS

    folder.mkdir(parents=True)
    entity = AE("PACS")
    entity.supported_contexts = AllStoragePresentationContexts
    entity.maximum_pdu_size = 0
    handlers: list[Any] = [(evt.EVT_C_STORE, store), (evt.EVT_CONN_OPEN, without_delay)]
    server: Any = entity.start_server((HOST, 0), block=False, evt_handlers=handlers)
    try:
        yield server.server_address[1]
    finally:
        entity.shutdown()


def push(files: Sequence[Path], port: int, called: str) -> str:
    """Returns what went wrong, if anything."""
    entity = AE("SCANNER")
    for pair in {(meta.MediaStorageSOPClassUID, meta.TransferSyntaxUID) for meta in map(read_file_meta_info, files)}:
        entity.add_requested_context(*pair)
    association = entity.associate(HOST, port, ae_title=called, evt_handlers=[(evt.EVT_CONN_OPEN, without_delay)])
    try:
        for file in files:
            answer = association.send_c_store(file)
            if answer.get("Status") != codes.SUCCESS:
                return answer.get("ErrorComment") or "it gave no answer"
    finally:
        association.release()
    return ""
