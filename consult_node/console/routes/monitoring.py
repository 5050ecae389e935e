"""The health and metrics routes. They give counts and the names of destinations, and no patient data."""

from collections import Counter
from collections.abc import Iterator

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from consult_node.actions import Actions
from consult_node.console import paths
from consult_node.console.rendering import VERSION
from consult_node.console.routes import schema
from consult_node.console.routes.dependencies import Node
from consult_node.store.ledger.deliveries import DeliveryState

router = APIRouter()


@router.head(paths.HEALTH, include_in_schema=False)
@router.get(paths.HEALTH, responses={503: {"model": schema.Health}}, openapi_extra={"security": []})
def health(node: Node, response: Response) -> schema.Health:
    """Report whether each part of the node works. The status is 503 if any has failed. No account is needed."""
    found = schema.Health.model_validate(node.health())
    response.status_code = 200 if found.ok else 503
    return found


@router.get(paths.METRICS, response_class=PlainTextResponse)
def metrics(node: Node) -> Response:
    """Return the node's metrics in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_NodeCollector(node))
    ProcessCollector(registry=registry)
    return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")


class _NodeCollector(Collector):
    def __init__(self, node: Actions) -> None:
        self._node = node

    def collect(self) -> Iterator[Metric]:
        """Yield the node's metrics as they are now."""
        found, counts = self._node.health(), self._node.counts()
        # Zeros are given too, so that an alert has a series to watch before the first fault.
        deliveries = {(one.name, state): 0 for one in self._node.config.destinations for state in DeliveryState}
        deletions = Counter({(one.name,): 0 for one in self._node.config.destinations})
        deletions.update((one.destination,) for one in self._node.attention().deletions)
        parts = {(part,): works for part, works in found.parts.items()}
        studies = {(state,): count for state, count in counts.jobs.items()}
        yield InfoMetricFamily("consult", "The node's version.", {"version": VERSION})
        yield _gauge("part_up", "Whether a part of the node works.", ["part"], parts)
        yield _gauge("free_disk_bytes", "Free space under storage.path.", [], {(): found.free_bytes})
        yield _gauge("studies", "Studies on the node, by the state of their present job.", ["state"], studies)
        yield _gauge("deletions_due", "Recalled results that a person must delete.", ["destination"], deletions)
        yield _gauge(
            "deliveries", "Deliveries of those.", ["destination", "state"], {**deliveries, **counts.deliveries}
        )


def _gauge(name: str, meaning: str, labels: list[str], values: dict) -> Metric:
    gauge = GaugeMetricFamily(f"consult_{name}", meaning, labels=labels)
    for key, value in values.items():
        gauge.add_metric(key, value)
    return gauge
