"""Says what the routing rules choose, for `check` and `inspect`."""

from itertools import takewhile
from typing import Any

from consult_node.config.model import Config
from consult_node.routing.choice import Routing, routing_by, routing_for, values_of
from dicom_profiles.intake import Origin


def rule_lines(config: Config) -> list[str]:
    """Return a line for each rule, and one for the studies that meet none. Without rules there are no lines."""
    lines = [f"Rule {rule.name!r}: {_in_words(_choices(routing_by(config, rule)))}" for rule in config.rules]
    if config.rules and config.rules[-1].conditions:
        lines.append(f"Any other study: {_in_words(_choices(routing_by(config, None)))}")
    return lines


def explain(config: Config, sender: str | None, origin: Origin) -> dict[str, Any]:
    """Return the rule that a study would meet, its choices, and why each earlier rule is passed over, ready for JSON.

    `sender` is None if it is not known.
    """
    routing, values = routing_for(config, sender or "", origin), values_of(sender or "", origin)
    passed_over = takewhile(lambda rule: rule is not routing.rule, config.rules)
    return {
        "compared": values | {"sender": sender},
        "passed_over": [{"rule": rule.name, "unmet": rule.unmet(values)} for rule in passed_over],
        "rule": routing.rule.name if routing.rule else None,
        **_choices(routing),
    }


def explanation_lines(explained: dict[str, Any]) -> list[str]:
    """Return what `explain` found as lines of text."""
    compared, rule = explained["compared"], explained["rule"]
    shown = {name: "not given" if value is None else repr(value) for name, value in compared.items()}
    lines = ["Routing compares " + ", ".join(f"{name} {value}" for name, value in shown.items()) + "."]
    for one in explained["passed_over"]:
        if one["unmet"] == ["sender"] and compared["sender"] is None:
            lines.append(f"  The rule {one['rule']!r} depends on the sender. Name it with --sender.")
        else:
            lines.append(f"  The rule {one['rule']!r} does not match in {' and '.join(one['unmet'])}.")
    return [*lines, f"The study would meet {f'the rule {rule!r}' if rule else 'no rule'}: {_in_words(explained)}."]


def _choices(routing: Routing) -> dict[str, Any]:
    names = [destination.name for destination in routing.destinations]
    return {"pathways": list(routing.options.pathways), "method": routing.options.method, "destinations": names}


def _in_words(choices: dict[str, Any]) -> str:
    where = f"to {', '.join(choices['destinations'])}" if choices["destinations"] else "kept on the node"
    return f"{', '.join(choices['pathways'])} by {choices['method']}, {where}"
