"""Times the console's list over HTTP on loopback, with 10,000 finished studies in the ledger."""

import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx

from consult_node.store.ledger import Db, deliveries, jobs, studies
from consult_node.store.ledger.deliveries import DeliveryKind, DeliveryState
from consult_node.store.ledger.jobs import State
from consult_node.store.ledger.studies import Assessment, Labels, SeriesLine
from pipeline.findings import note
from tests.consult_node.console.rig import served

STUDIES = 10_000
REPEATS = 20
MOST_MS = 200
PAGES = {"first page": "/", "last page": "/?page=400", "search": "/?search=patient+4711", "filter": "/?state=review"}
# Rows as wide as real ones, since a search reads them all.
SERIES = tuple(SeriesLine("1.2." + "3" * 56, n, "Some series", "set_aside", "A reason. " * 8, 176) for n in range(8))
FINDINGS = [note("some_note", "A sentence that says what to do. " * 5)] * 3


def fill(db: Db) -> None:
    for number in range(STUDIES):
        labels = Labels(f"Patient^{number}", f"P{number}", f"A{number}", "20260101", "MR head")
        study = studies.add(db, f"1.2.3.{number}", labels, "MR")
        studies.set_assessment(db, study, Assessment(SERIES))
        job = jobs.add(db, study.id)
        jobs.finish(db, job, State.OK if number % 5 else State.REVIEW, FINDINGS, {"left": 25.0, "right": 27.0})
        for destination in ("pacs", "navigation"):
            deliveries.put(db, job, destination, DeliveryKind.RESULT, "result", DeliveryState.DELIVERED, ())


def milliseconds(client: httpx.Client, path: str) -> tuple[float, float]:
    """On the clock, and of processor time. The second counts the client and the node's sweeps too."""
    started, used = time.perf_counter(), time.process_time()
    answer = client.get(path)
    assert "Patient, " in answer.text, f"{path} lists no study"
    return 1000 * (time.perf_counter() - started), 1000 * (time.process_time() - used)


def main() -> None:
    with TemporaryDirectory() as folder, served(Path(folder)) as node, node.client() as client:
        with node.actions.ledger.write() as db:
            fill(db)
        times = {name: [milliseconds(client, path) for _ in range(REPEATS)] for name, path in PAGES.items()}
    print(f"The list page with {STUDIES:,} studies, {REPEATS} requests each (target: under {MOST_MS} ms)")
    medians = []
    for name, pairs in times.items():
        clock, processor = zip(*pairs, strict=True)
        medians.append(median(clock))
        spread = f"median {median(clock):4.0f} ms, slowest {max(clock):4.0f} ms"
        print(f"  {name:10}  {spread}, processor time {median(processor):3.0f} ms")
    if max(medians) >= MOST_MS:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
