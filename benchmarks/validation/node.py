"""Tests the node with 10,000 orders of a hospital's events, with its rules from before recalls, and with 200 kills.

Name `orders`, `old-rules` or `kills` as arguments to run only those.
"""

import math
import sys
from collections import Counter
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.support.targets import Targets
from tests.consult_node.rig.kills import PHASES, Kills
from tests.consult_node.rig.old_rules import OLD_RULES
from tests.consult_node.rig.orders import Hospital, try_orders
from tests.consult_node.rig.peers import Archive

ORDERS = 10_000
ORDERS_PER_SEED = 500  # Hypothesis slows down as it remembers more
KILLS = 200


def counting(seen: Counter[str]) -> type[Hospital]:
    """Return a state machine that counts the orders that reach each event, since an idle order proves nothing."""

    class Counting(Hospital):
        def teardown(self) -> None:
            if self.node:
                seen["orders"] += 1
                trail = self.node.actions.audit_trail()
                seen.update({entry.event for entry in trail})
                seen["a draft taken over"] += any("begun in the quiet period" in entry.detail for entry in trail)
            super().teardown()

    return Counting


def orders(targets: Targets) -> None:
    """Run random orders of events, and check that enough of them reach each event. A broken invariant raises."""
    seen: Counter[str] = Counter()
    seeds = count()
    while seen["orders"] < ORDERS:
        try_orders(ORDERS_PER_SEED, next(seeds), shrink=True, machine=counting(seen))
        print(f"{seen['orders']} orders", flush=True)
    print(f"No invariant was broken in {seen['orders']} orders.")
    events = ("recalled", "corrected", "rejection_note", "released", "rejected", "held", "stranded", "purged")
    for event in (*events, "interrupted", "a draft taken over"):
        targets.check(f"at least 1 % of them reach '{event}'", str(seen[event]), seen[event] >= ORDERS / 100)


def old_rules(targets: Targets) -> None:
    """Check that the state machine finds the known fault in each faulty rule."""
    for old in OLD_RULES:
        seen: Counter[str] = Counter()
        fault = "nothing"
        try:
            with old.in_force():
                try_orders(ORDERS, seed=0, machine=counting(seen))
        except AssertionError as error:
            fault = str(error).partition("\n")[0]
        found = f"{fault}, within {seen['orders']} orders"
        targets.check(f"the machine finds the fault when {old.name}", found, old.symptom in fault)


def kills(targets: Targets) -> None:
    """Kill the node in each phase of many studies. Anything that is lost raises AssertionError."""
    with TemporaryDirectory() as folder, ExitStack() as stack:
        stack.callback((pacs := Archive().start()).stop)
        site = Kills(Path(folder), stack, pacs, seed=0)
        for number in range(math.ceil(KILLS / len(PHASES))):
            site.take_a_study_through(number)
            print(f"{site.count} kills", flush=True)
    targets.check(f"at least {KILLS} kills lose nothing", str(site.count), site.count >= KILLS)
    inside = site.with_a_recall_open
    targets.check("at least a fifth of them fall inside a recall", str(inside), inside >= KILLS / 5)


def main() -> None:
    """Run the checks, and exit with status 1 if a target is missed."""
    parts, targets = {"orders": orders, "old-rules": old_rules, "kills": kills}, Targets()
    for name in sys.argv[1:] or parts:
        parts[name](targets)
    targets.exit()


if __name__ == "__main__":
    main()
