"""Structured logs: one JSON object a line, or plain lines on a terminal. They never name a patient."""

import json
import logging
import sqlite3
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

_LOGGER = logging.getLogger("consult_node")
_LOGGER.addHandler(logging.NullHandler())


def info(event: str, **fields: Any) -> None:
    """Log an event with its fields."""
    _LOGGER.info(event, extra={"fields": fields})


def warning(event: str, **fields: Any) -> None:
    """Log an event with its fields, as a warning."""
    _LOGGER.warning(event, extra={"fields": fields})


def fault(event: str, error: BaseException, **fields: Any) -> None:
    """Log an exception with its last frames, and without any message that could name a patient."""
    frames = traceback.extract_tb(error.__traceback__)[-6:]
    trace = [f"{Path(frame.filename).name}:{frame.lineno} {frame.name}" for frame in frames]
    _LOGGER.error(event, extra={"fields": fields | {"error": cause(error), "trace": trace}})


def cause(error: BaseException) -> str:
    """Return a description of an exception that is safe to log.

    An exception's own message can quote a header, so only the operating system's and the database's are passed on.
    """
    if isinstance(error, OSError):
        return error.strerror or type(error).__name__
    return str(error) if isinstance(error, sqlite3.Error) else type(error).__name__


@contextmanager
def surviving(event: str, **fields: Any) -> Iterator[None]:
    """Log any exception of the block as `event` and carry on, so that one bad study never stops a loop."""
    try:
        yield
    except Exception as error:
        fault(event, error, **fields)


class _Formatter(logging.Formatter):
    def __init__(self, plain: bool) -> None:
        super().__init__()
        self._plain = plain

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC)
        fields = getattr(record, "fields", {})
        if self._plain:
            pairs = " ".join(f"{key}={json.dumps(value, default=str)}" for key, value in fields.items())
            return f"{moment.astimezone():%X} {record.levelname.lower():7} {record.getMessage()} {pairs}"
        entry = {"time": moment.isoformat(timespec="milliseconds"), "level": record.levelname.lower()}
        return json.dumps(entry | {"event": record.getMessage()} | fields, default=str)


def log_to_stderr() -> None:
    """Send the node's log to standard error, and silence the libraries."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(plain=sys.stderr.isatty()))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    _LOGGER.setLevel(logging.INFO)
    silence_libraries()


def silence_libraries() -> None:
    """Silence the libraries that quote header values or secret addresses, and the scheduler with its many warnings."""
    warnings.filterwarnings("ignore", module="pydicom|highdicom|pynetdicom|dicomweb_client")
    for name in ("pydicom", "highdicom", "pynetdicom", "dicomweb_client", "apscheduler", "urllib3"):
        logging.getLogger(name).propagate = False
        logging.getLogger(name).addHandler(logging.NullHandler())
