"""Works out how much of this machine jobs may use, and how many can run at once."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import psutil

# What a study on the clinical protocol needs to finish in minutes.
JOB_CORES = 2
JOB_MEMORY_GIB = 4


@dataclass(frozen=True)
class Allocation:
    """The number of jobs that run at once, and the threads that each gets."""

    jobs: int
    threads: int  # for each job


def allocate(cores: int | None = None, memory_gib: float | None = None) -> Allocation:
    """Divide cores and memory among one or more jobs. The defaults are all that the machine or container has."""
    cores = cores or available_cores()
    memory_gib = memory_gib or available_memory_gib()
    jobs = max(1, min(cores // JOB_CORES, int(memory_gib // JOB_MEMORY_GIB)))
    return Allocation(jobs, cores // jobs)


def available_cores() -> int:
    """Return the number of cores that this process may use, given its CPU affinity and its control group."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *(math.ceil(quota / period) for quota, period in _cgroup_limits("cpu.max"))])


def available_memory_gib() -> float:
    """Return the machine's memory, or the control group's limit if that is lower."""
    return min([psutil.virtual_memory().total, *(limit for (limit,) in _cgroup_limits("memory.max"))]) / 2**30


def _cgroup_limits(name: str) -> list[list[int]]:
    """Return the numbers in file `name` of this process's control group and of those above it that set a limit."""
    try:
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        files = [Path("/sys/fs/cgroup", folder, name) for folder in (group, *group.parents)]
        texts = [file.read_text() for file in files if file.exists()]
    except OSError:
        return []
    return [[int(word) for word in text.split()] for text in texts if "max" not in text]
