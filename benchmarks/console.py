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
MAX_MS = 200
PAGES = {"first page": "/", "last page": "/?page=400", "search": "/?search=patient+4711", "filter": "/?state=review"}
# The rows are as large as real ones, because a search reads them all.
SERIES = tuple(SeriesLine("1.2." + "3" * 56, n, "Some series", "set_aside", "A reason. " * 8, 176) for n in range(8))
FINDINGS = [note("some_note", "A sentence that says what to do. " * 5)] * 3


def fill_ledger(db: Db) -> None:
    """Add the finished studies to the ledger, each with a job and two deliveries."""
    for number in range(STUDIES):
        labels = Labels(f"Patient^{number}", f"P{number}", f"A{number}", "20260101", "MR head")
        study = studies.add(db, f"1.2.3.{number}", labels, "MR")
        studies.set_assessment(db, study, Assessment(SERIES))
        job = jobs.add(db, study.id)
        jobs.finish(db, job, State.OK if number % 5 else State.REVIEW, FINDINGS, {"left": 25.0, "right": 27.0})
        for destination in ("pacs", "navigation"):
            deliveries.put(db, job, destination, DeliveryKind.RESULT, "result", DeliveryState.DELIVERED, ())


def time_request_ms(client: httpx.Client, path: str) -> tuple[float, float]:
    """Return a GET's wall-clock and CPU time. The CPU time includes the client and the node's periodic tasks."""
    started, used = time.perf_counter(), time.process_time()
    answer = client.get(path)
    assert "Patient, " in answer.text, f"{path} lists no study"
    return 1000 * (time.perf_counter() - started), 1000 * (time.process_time() - used)


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    with TemporaryDirectory() as folder, served(Path(folder)) as node, node.client() as client:
        with node.actions.ledger.write() as db:
            fill_ledger(db)
        times = {name: [time_request_ms(client, path) for _ in range(REPEATS)] for name, path in PAGES.items()}
    print(f"The list page with {STUDIES:,} studies, {REPEATS} requests each (target: under {MAX_MS} ms)")
    medians = []
    for name, pairs in times.items():
        clock, cpu = zip(*pairs, strict=True)
        medians.append(median(clock))
        spread = f"median {median(clock):4.0f} ms, slowest {max(clock):4.0f} ms"
        print(f"  {name:10}  {spread}, CPU time {median(cpu):3.0f} ms")
    if max(medians) >= MAX_MS:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
