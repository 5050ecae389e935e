"""Chooses a study's pathways, method and destinations, by the first routing rule that it meets.

The choice is never stored. It follows from the study and the present configuration, so a mended rule also stops what
has not been sent yet.
"""

from dataclasses import dataclass, replace

from consult_node.config.model import Config, Destination
from consult_node.config.rules import RoutingRule
from consult_node.store.ledger import Db, studies
from dicom_profiles.intake import Origin
from pipeline.options import Options


@dataclass(frozen=True)
class Routing:
    """What is computed for a study, and where it goes. `rule` is None if the study meets no rule."""

    rule: RoutingRule | None
    options: Options
    destinations: tuple[Destination, ...]

    @property
    def summary(self) -> str:
        """The method and the rule, as the audit trail has them."""
        return f"method {self.options.method}" + (f", rule {self.rule.name!r}" if self.rule else "")

    def why_not_to(self, name: str) -> str:
        """Return why the rule keeps the study from the destination of this name, or "" if it does not."""
        if self.rule is None or any(destination.name == name for destination in self.destinations):
            return ""
        return f"the rule {self.rule.name!r} does not send this study to {name}"


def routing_for(config: Config, sender: str, origin: Origin) -> Routing:
    """Return the routing of a study with this origin, from this calling AE title."""
    values = values_of(sender, origin)
    return routing_by(config, next((rule for rule in config.rules if not rule.unmet(values)), None), sender)


def routing_by(config: Config, rule: RoutingRule | None, sender: str = "") -> Routing:
    """Return the routing that a rule gives. What it leaves open is as for a study that meets no rule."""
    options = config.analysis.options_for(sender, rule.method if rule else None)
    if rule is None:
        return Routing(None, options, config.destinations)
    chosen = (one for one in config.destinations if rule.destinations is None or one.name in rule.destinations)
    return Routing(rule, replace(options, pathways=rule.pathways or options.pathways), tuple(chosen))


def routing_of(db: Db, config: Config, study_id: int) -> Routing:
    """Return the routing of a study in the ledger."""
    study = studies.get(db, study_id)
    if not (study and config.rules):
        return routing_by(config, None, study.caller if study else "")
    stored = studies.assessment(db, study_id).origin  # an assessment by an earlier release has none
    origin = Origin(*stored) if stored else Origin(description=study.labels.description)
    return routing_for(config, study.caller, origin)


def values_of(sender: str, origin: Origin) -> dict[str, str]:
    """Return what each condition of a rule is compared with."""
    return {"sender": sender, **origin._asdict()}
