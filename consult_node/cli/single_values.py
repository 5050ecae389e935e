"""Refuses an option that takes one value and is given two, of which the parser would silently keep the last."""

from copy import copy
from typing import Any

from typer.core import TyperCommand, TyperOption

from pipeline.findings import UsageError


class SingleValueCommand(TyperCommand):
    """A command whose single-valued options cannot be given two different values."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments. Raises `UsageError` if a single-valued option is given different values."""
        single = [p for p in self.params if isinstance(p, TyperOption) and not (p.multiple or p.is_flag or p.count)]
        # A trial in which every option may repeat collects all the values that each was given.
        trial = copy(self)
        trial.params = [_repeatable(param) if param in single else param for param in self.params]
        given = trial.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            if len(set(values := given.get(option.name or "", ()))) > 1:
                raise UsageError(f"{option.opts[0]} takes one value, and is given {len(values)} times. Give it once.")
        return super().parse_args(ctx, args)


def _repeatable(option: Any) -> Any:
    twin = copy(option)
    twin.multiple = True
    return twin
