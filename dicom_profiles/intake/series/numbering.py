"""Tells the gaps that lost files leave in the instance numbers from those that a scanner leaves itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dicom_profiles.intake.parsing.header import Header
from dicom_profiles.intake.series.stack import Stack
from pipeline.core.scans import B0_THRESHOLD


class Numbering(NamedTuple):
    """What the gaps in a series' instance numbers show."""

    loss: str = ""  # the evidence that files are missing
    has_unexplained_gaps: bool = False  # they may be a habit, or a loss


def check_numbering(stack: Stack, stray_images: Sequence[Header]) -> Numbering:
    """Return whether the instance numbers show lost files, in a stack whose geometry is complete."""
    table = np.array([[part.header.instance_number or 0 for part in volume] for volume in stack.volumes])
    numbers = np.unique(table)
    if len(numbers) < 2:
        return Numbering()
    step = int(np.gcd.reduce(np.diff(numbers)))  # numbering in steps of two or ten is a habit
    strays = [header.instance_number or 0 for header in stray_images]
    taken = np.union1d(numbers, [number for number in strays if numbers[0] < number < numbers[-1]])
    absent = int(numbers[-1] - numbers[0]) // step + 1 - len(taken)
    if absent <= 0:
        return Numbering()
    lost = Numbering(f"its instance numbers show that {absent} files are missing")
    blocks = _blocks(table) if len(numbers) == table.size else None
    if blocks is None:
        return lost if absent < len(numbers) else Numbering(has_unexplained_gaps=True)

    period, length = int(blocks[1, 0] - blocks[0, 0]), blocks.shape[1]
    if (by_philips_table := _by_philips_table(stack, int(numbers[0]), period)) is not None:
        return by_philips_table
    if inside := int(np.ptp(blocks[0])) // step + 1 - length:
        return Numbering(f"its instance numbers show that {inside * len(blocks)} files are missing")
    if period % 100 == 0 and period > 1.5 * length * step:  # as in 1001, 1002…, 2001, 2002…
        return Numbering()
    return lost if period <= 1.5 * length * step else Numbering(has_unexplained_gaps=True)


def _blocks(table: np.ndarray) -> np.ndarray | None:
    """Return the numbers with a row for each volume or each slice position, if all rows follow one pattern."""
    for rows in (table, table.T):
        rows = np.sort(rows, axis=1)
        rows = rows[np.argsort(rows[:, 0])]
        if np.ptp(np.diff(rows, axis=0)) == 0 and rows[0, -1] < rows[1, 0]:
            return rows
    return None


def _by_philips_table(stack: Stack, first: int, period: int) -> Numbering | None:
    """At each slice, Philips keeps a number for every pairing of a b-value and a row of its gradient table.

    The last row holds the b0 and the traces, so the first number that is used is the number of rows. Returns None if
    the numbers do not follow that scheme.
    """
    slices_before, rows = divmod(first, period)
    if stack.volumes[0][0].header.protocol.vendor != "Philips" or rows < 2 or period % rows:
        return None
    if slices_before:
        return Numbering(f"its instance numbers show that its first {slices_before} slices are missing")
    due = (period // rows - 1) * (rows - 1)
    # A volume that has lost its b-value or its gradient is still there.
    weighted = [weighting for weighting in stack.weightings if weighting.bvalue != 0]
    found = sum(w.gradient is None or any(w.gradient) or (w.bvalue or 0) <= B0_THRESHOLD for w in weighted)
    return Numbering(f"its instance numbers show that it has {found} of {due} weighted volumes" if found < due else "")
