import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from consult_node.runtime import child
from consult_node.runtime.child import Bounds, End, Outcome, run_in_child
from consult_node.runtime.machine import Allocation, allocate
from tests.consult_node.rig.nodes import ROOT
from tests.consult_node.rig.peers import until

SCRIPT = "tests.consult_node.rig.script:run"
WITH_GRANDCHILD = """
import subprocess, sys, time
grandchild = subprocess.Popen([sys.executable, "-c", "import time; kept = b'x' * {size}; time.sleep(600)"])
progress(str(grandchild.pid))
sum(range(10**15))  # holds the interpreter, as compiled code does
"""


def run(folder, code, seconds=60, memory_gib=4, **options):
    return run_in_child(SCRIPT, code, Bounds(seconds, memory_gib, 3), log=folder / "log", **options)


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_reports_steps_and_keeps_output_and_scratch_apart(tmp_path):
    steps = []
    code = "import os, tempfile; print('noise'); tempfile.mkstemp(); progress(os.environ['NUMBA_NUM_THREADS'])"
    assert run(tmp_path, code, progress=steps.append) == Outcome(End.FINISHED, "done")
    assert steps == ["3"]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["noise\n"]


@pytest.mark.parametrize(
    ("code", "outcome"),
    [
        ("raise KeyError('Doe^Jane')", Outcome(End.CRASHED, "KeyError")),
        ("import os; os._exit(7)", Outcome(End.CRASHED, "exit 7")),
        ("import os; os.kill(os.getpid(), 9)", Outcome(End.CRASHED, "signal 9, Killed")),
        ("from pipeline.findings import UsageError; raise UsageError('No.')", Outcome(End.USAGE, "No.")),
    ],
)
def test_a_failure_is_named_without_the_exceptions_own_words(tmp_path, code, outcome):
    assert run(tmp_path, code) == outcome


def test_a_hang_is_ended(tmp_path):
    assert run(tmp_path, "sum(range(10**15))", seconds=0.5).end is End.OUT_OF_TIME


def test_memory_counts_the_whole_tree_and_all_of_it_is_ended(tmp_path):
    steps = []
    outcome = run(tmp_path, WITH_GRANDCHILD.format(size=200 * 2**20), memory_gib=0.15, progress=steps.append)
    assert outcome.end is End.OUT_OF_MEMORY
    until(lambda: is_gone(steps[0]))


def test_the_whole_tree_dies_with_a_killed_parent(tmp_path):
    program = f"""
from pathlib import Path
from consult_node.runtime.child import Bounds, run_in_child
run_in_child({SCRIPT!r}, {WITH_GRANDCHILD.format(size=1)!r}, Bounds(600, 4, 1), log=Path({str(tmp_path / "log")!r}),
             progress=lambda step: print(step, flush=True))
"""
    with subprocess.Popen([sys.executable, "-c", program], cwd=ROOT, stdout=subprocess.PIPE) as parent:
        grandchild = int(parent.stdout.readline())
        tree = [member.pid for member in psutil.Process(parent.pid).children(recursive=True)]
        parent.kill()
    assert grandchild in tree
    until(lambda: all(map(is_gone, tree)))


def test_a_read_only_installation_compiles_into_the_given_folder(tmp_path, monkeypatch):
    for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(child.os, "access", lambda path, mode: mode != os.W_OK)
    steps = []
    code = "import os; progress(os.environ['NUMBA_CACHE_DIR']); progress(os.environ['MPLCONFIGDIR'])"
    run(tmp_path, code, compiled=tmp_path / "compiled", progress=steps.append)
    assert [Path(step).parent for step in steps] == [tmp_path / "compiled"] * 2


@pytest.mark.parametrize(
    ("cores", "memory_gib", "shares"),
    [
        (1, 2, Allocation(1, 1)),
        (2, 24, Allocation(1, 2)),
        (8, 64, Allocation(4, 2)),
        (16, 9, Allocation(2, 8)),
        (5, 32, Allocation(2, 2)),
    ],
)
def test_jobs_at_once_follow_cores_and_memory(cores, memory_gib, shares):
    assert allocate(cores, memory_gib) == shares
