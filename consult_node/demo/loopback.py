"""A minimal C-STORE SCU and SCP on loopback, which stand in for the scanner and the PACS in the demo."""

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
    """Return a TCP port that is free on loopback at this moment."""
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def without_delay(event: Any) -> None:
    """Set TCP_NODELAY on an association's socket. This is a handler for pynetdicom's EVT_CONN_OPEN."""
    event.assoc.dul.socket.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


@contextmanager
def archive(folder: Path) -> Iterator[int]:
    """Run a storage SCP that saves every object in `folder`, and yield its port."""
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
    """Send the files by C-STORE to the AE title `called`. Return the first failure's cause, or an empty string."""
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
