import csv
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import nibabel
import numpy as np
import psutil
import pytest

from consult_node.cohort.batch import Batch, run_batch
from consult_node.cohort.folder import CohortFolder
from consult_node.cohort.task import worker_allocation
from consult_node.demo.loopback import HOST, free_port
from consult_node.request import JobRequest
from consult_node.runtime.machine import Allocation
from dicom_profiles.synthetic import write_study
from pipeline.findings import UsageError
from pipeline.image import Image
from pipeline.options import Options
from pipeline.side import Side
from pipeline.simulation import Head, Loop, Protocol, simulate
from tests.consult_node.cohort import stand_in
from tests.consult_node.cohort.stand_in import add_study, starts
from tests.consult_node.rig.nodes import ROOT, command
from tests.consult_node.rig.peers import server, until


def table(out):
    with (out / "cohort.csv").open(newline="", encoding="utf-8") as file:
        return {(row["study"], row["side"]): row for row in csv.DictReader(file)}


def statuses(out):
    return {study: row["status"] for (study, _), row in table(out).items()}


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def batch(tmp_path):
    return Batch(tmp_path / "cohort", tmp_path / "out", function=stand_in.JOB)


@contextmanager
def dask_cluster(folder, stack):
    """Yield the scheduler's address, and its two workers by process id."""
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    private = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    with server([*dask, "scheduler", "--port", port, *private], port, **options):
        address, workers = f"tcp://{HOST}:{port}", {}
        for _ in range(2):
            worker = subprocess.Popen([*dask, "worker", address, "--no-nanny", "--nthreads", "2", *private], **options)
            stack.enter_context(worker)
            stack.callback(worker.kill)
            workers[worker.pid] = worker
        wait_for_workers(address)
        yield address, workers


def wait_for_workers(address):
    from distributed import Client

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)


def assert_same_figures(rows, name, result):
    found = json.loads((result / "result.json").read_text())
    for side in Side:
        row, radiation = rows[name, side], found["optic_radiation"][side] or {}
        assert row["status"] == found["status"]
        figures = {key: value for key, value in radiation.items() if isinstance(value, int | float)}
        assert {key: float(row[key]) for key in figures} == figures
        assert bool(row["ml_tp_mm"]) == bool(radiation)


def test_a_killed_worker_loses_no_study(batch, tmp_path, stack):
    names = [f"study-{number}" for number in range(4)]
    for number, name in enumerate(names):
        add_study(batch.cohort, name, 22.5 + number, waits=True)
    with ThreadPoolExecutor() as pool, dask_cluster(tmp_path, stack) as (address, workers):
        running = pool.submit(run_batch, replace(batch, scheduler=address), print)
        until(lambda: len(starts(batch.cohort)) == 2 or running.done())
        first, second = starts(batch.cohort)
        assert {first["parent"], second["parent"]} == set(workers)
        workers[first["parent"]].kill()
        until(lambda: has_ended(first["pid"]))
        (batch.cohort / ".go").touch()
        running.result(timeout=180)

    assert sorted(start["name"] for start in starts(batch.cohort)) == sorted([*names, first["name"]])
    assert not list(batch.out.glob(".*"))
    rows = table(batch.out)
    assert len(rows) == 2 * len(names)
    for name in names:
        stand_in.run_job(JobRequest(tmp_path / name, (batch.cohort / name,)), print)
        assert_same_figures(rows, name, tmp_path / name)


@pytest.mark.validate
def test_a_killed_worker_changes_no_figure_of_real_runs(tmp_path, stack):
    cohort, out, small = tmp_path / "cohort", tmp_path / "out", replace(Protocol.single_shell(20), slab_mm=(-45, 40))
    heads = {"first": Head(Loop(30), Loop(23)), "second": Head(Loop(25), Loop(28))}
    for name, head in heads.items():
        write_study(simulate(head, small).scans, cohort / name, form="siemens-mosaic")
    consult_node = [sys.executable, "-m", "consult_node"]
    with dask_cluster(tmp_path, stack) as (address, workers):
        running = subprocess.Popen([*consult_node, "batch", cohort, "--out", out, "--scheduler", address])
        stack.callback(running.kill)
        until(lambda: len(list(out.glob(".partial-*"))) == len(heads), patience_seconds=600)
        next(iter(workers.values())).kill()
        assert running.wait(timeout=3600) == 0

    rows = table(out)
    for name in heads:
        kept = ["--cache", tmp_path / "cache"]  # the heads have the same T1
        subprocess.run([*consult_node, "run", cohort / name, "--out", tmp_path / name, *kept], check=True)
        assert all(rows[name, side]["ml_tp_mm"] for side in Side)
        assert_same_figures(rows, name, tmp_path / name)
    for side in Side:
        points = Image.load(out / "cohort-maps" / f"optic_radiation_{side}.nii.gz").occupied_points()
        assert np.all(points[:, 0] * side.sign > 0)
        assert 25 - points[:, 1].max() == pytest.approx(min(float(rows[n, side]["nml_tp_mm"]) for n in heads), abs=1.5)


def test_failures_stop_no_other_and_only_what_is_not_done_runs_again(batch):
    for fault in ("killed", "refused", "unreadable"):
        add_study(batch.cohort, fault, fault=fault)
    add_study(batch.cohort, "long", 20)
    add_study(batch.cohort, "short", 30)
    run_batch(batch, print)
    rows = table(batch.out)
    assert {study: (row["status"], row["finding_codes"]) for (study, _), row in rows.items()} == {
        "killed": ("failed", "crashed"),
        "long": ("ok", ""),
        "refused": ("refused", "no_t1"),
        "short": ("ok", ""),
        "unreadable": ("failed", "unreadable"),
    }
    fraction = Image.load(batch.out / "cohort-maps" / "optic_radiation_left.nii.gz")
    assert fraction.sample(np.array([[-34, -5, -9], [-34, 5, -9], [-34, 6, -9], [34, -5, -9]])).tolist() == [
        1,
        0.5,
        0,
        0,
    ]
    header = nibabel.load(batch.out / "cohort-maps" / "optic_radiation_left.nii.gz").header
    assert header.get_value_label("sform_code") == "mni"
    assert all((batch.out / name).stat().st_size for name in ("cohort-distances.png", "cohort-map.png"))

    (batch.cohort / ".starts").unlink()
    add_study(batch.cohort, "killed", 26)
    add_study(batch.cohort, "long", fault="killed")
    run_batch(batch, print)
    assert {start["name"] for start in starts(batch.cohort)} == {"killed", "long", "unreadable"}
    rows = table(batch.out)
    assert [rows[name, "left"]["ml_tp_mm"] for name in ("killed", "long", "short")] == ["26.0", "", "30.0"]
    fraction = Image.load(batch.out / "cohort-maps" / "optic_radiation_left.nii.gz")
    assert fraction.occupied_points()[:, 1].max() == 25 - 26  # the outdated long loop is gone


def test_an_interrupted_batch_leaves_its_table_and_goes_on(batch):
    add_study(batch.cohort, "a")
    add_study(batch.cohort, "b", waits=True)
    script = (
        "import signal, sys, pathlib; from consult_node.cohort.batch import *;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"run_batch(Batch(*map(pathlib.Path, sys.argv[1:]), cores=1, function={stand_in.JOB!r}), print)"
    )
    arguments = [sys.executable, "-u", "-c", script, batch.cohort, batch.out]
    with subprocess.Popen(arguments, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.startswith("1 of 2") for line in process.stdout)
            until(lambda: len(starts(batch.cohort)) == 2)
            ports = [c.laddr.ip for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"]
            assert set(ports) <= {HOST}
            with pytest.raises(UsageError, match="Another batch"):
                run_batch(batch, print)
            process.send_signal(signal.SIGINT)
            process.wait(timeout=120)
        finally:
            process.kill()
    until(lambda: has_ended(starts(batch.cohort)[-1]["pid"]))
    assert statuses(batch.out) == {"a": "ok", "b": "pending"}

    (batch.cohort / ".go").touch()
    run_batch(batch, print)
    assert statuses(batch.out) == {"a": "ok", "b": "ok"}
    assert [(start["name"], start["threads"]) for start in starts(batch.cohort)][:2] == [("a", 1), ("b", 1)]
    assert len(starts(batch.cohort)) == 3


def test_other_settings_make_a_result_outdated(tmp_path):
    from consult_node.cohort.folder import fingerprint

    request = JobRequest(tmp_path / "out", (tmp_path,))
    assert fingerprint(request) == fingerprint(replace(request, options=Options(threads=3)))
    assert fingerprint(request) != fingerprint(replace(request, options=Options(method="contrack")))
    assert fingerprint(request) != fingerprint(replace(request, profiles=("pacs",)))


@pytest.mark.parametrize(
    ("threads", "memory_gib", "on_host", "expected"),
    [
        (16, None, 1, Allocation(8, 2)),
        (16, None, 4, Allocation(2, 2)),
        (16, 9, 1, Allocation(2, 8)),
        (1, None, 32, Allocation(1, 1)),
    ],
)
def test_workers_on_one_machine_divide_it(threads, memory_gib, on_host, expected, monkeypatch):
    monkeypatch.setattr("consult_node.cohort.task.available_cores", lambda: 16)
    monkeypatch.setattr("consult_node.cohort.task.available_memory_gib", lambda: 64)
    assert worker_allocation(threads, memory_gib, on_host) == expected


def test_other_files_are_never_written_over(batch):
    add_study(batch.cohort, "a")
    with pytest.raises(UsageError, match="cohort's folder"):
        run_batch(replace(batch, out=batch.cohort), print)
    with pytest.raises(UsageError, match="not an earlier batch"), CohortFolder(batch.cohort).claim():
        pass


def test_the_command_runs_the_real_job_and_reports_its_refusal(batch):
    (batch.cohort / "=empty").mkdir(parents=True)
    finished = command("batch", batch.cohort, "--out", batch.out)
    assert finished.returncode == 3, finished.stderr
    assert "no_t1" in table(batch.out)["'=empty", "left"]["finding_codes"]
