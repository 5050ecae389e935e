"""The `[[notification]]` tables of the configuration."""

from enum import StrEnum
from typing import Annotated

from pydantic import Field

from consult_node.config.secrets import Secret
from consult_node.config.values import Amount, Table


class Event(StrEnum):
    """What people can be told of, the most urgent first."""

    RECALL = "recall"  # a person must delete a recalled result
    HELD = "held"
    REFUSED = "refused"
    FAILED = "failed"
    DOWN = "down"


class Recipient(Table):
    """One `[[notification]]` table: who is told, and of what."""

    name: Annotated[str, Field(min_length=1, max_length=64)]
    url: Secret
    events: Annotated[tuple[Event, ...], Field(min_length=1)] = tuple(Event)
    down_minutes: Amount = 30  # longer than a restart of PACS
