"""Clocks, and the tables that their readings go into."""

import os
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


def timed_process(*command: object) -> Process:
    began = time.perf_counter()
    child = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True)
    output = child.stdout.read() if child.stdout else ""
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"Failed: {command}")
    unit = 1 if sys.platform == "darwin" else 1024
    seconds, gigabytes = time.perf_counter() - began, usage.ru_maxrss * unit / 1e9
    return Process(seconds, gigabytes, output, usage.ru_utime + usage.ru_stime)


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
