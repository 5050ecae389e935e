"""The state machine, briefly. `python -m benchmarks.validation.node` runs it for 10,000 orders."""

import pytest

from tests.consult_node.rig.old_rules import OLD_RULES
from tests.consult_node.rig.orders import Hospital, try_orders


def test_nothing_goes_wrong_in_any_order_of_events():
    try_orders(100, seed=1)


def follow(order):
    machine = Hospital()
    try:
        for name, *arguments in order:
            getattr(machine, name)(*arguments)
            machine.all_is_well()
    finally:
        machine.teardown()


@pytest.mark.parametrize("old", OLD_RULES, ids=lambda old: old.name)
def test_the_machine_fails_on_the_old_rules(old):
    """The validation has Hypothesis find such an order by itself, which takes too long for every test run."""
    follow(old.order)
    with old.in_force(), pytest.raises(AssertionError, match=old.symptom):
        follow(old.order)
