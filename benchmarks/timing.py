"""Clocks, and the tables that their readings go into."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

XVA = Path(sys.executable).with_name("xva")
REPEATS = 5
Rows = Iterator[list[str]]


class Process(NamedTuple):
    seconds: float
    gigabytes: float
    output: str
    processor_seconds: float


# A child's peak memory starts at its parent's, so a small process stands between the two.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print()
print(time.perf_counter() - began, usage.ru_maxrss, usage.ru_utime + usage.ru_stime, end="")
sys.exit(bool(status))
"""


def timed_process(*command: object) -> Process:
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise SystemExit(f"Failed: {command}")
    output, _, readings = done.stdout.rpartition("\n")
    seconds, peak, processor_seconds = map(float, readings.split())
    unit = 1 if sys.platform == "darwin" else 1024
    return Process(seconds, peak * unit / 1e9, output, processor_seconds)


def timed(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def spread(seconds: list[float]) -> str:
    return f"{statistics.median(seconds):.3g} s ({min(seconds):.3g} to {max(seconds):.3g})"


def print_table(rows: Iterable[list[str]]) -> None:
    for number, row in enumerate(rows):
        print("|", " | ".join(row), "|", flush=True)
        if number == 0:
            print("|" + "---|" * len(row))
    print()
