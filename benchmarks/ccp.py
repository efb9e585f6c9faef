"""The times of `xva ccp`, each as a whole process."""

import random
from pathlib import Path

from benchmarks.timing import XVA, Rows, timed_process

_MANY = 100
_DEAL = "--units", 1, "--other-side", "M45"


def report(folder: Path) -> Rows:
    nine, many = folder / "nine.toml", folder / "many.toml"
    nine.write_text(timed_process(XVA, "ccp", "example").output)
    many.write_text(_with_more_members(nine.read_text()))
    yield ["`xva ccp`", "Processor time", "Peak memory"]
    for label, *arguments in (
        ("`costs`, nine members, by quadrature", "costs", nine),
        ("`costs`, nine members, 100,000 paths", "costs", nine, "--paths", 100_000),
        (f"`costs`, {_MANY} members, 100,000 paths", "costs", many),
        ("`fund`, nine members, 100,000 paths", "fund", nine),
        (f"`fund`, {_MANY} members, 100,000 paths", "fund", many),
        ("`margin-funding`, nine members", "margin-funding", nine),
        ("`cheapest`, nine members, 100,000 paths", "cheapest", nine, *_DEAL),
    ):
        done = timed_process(XVA, "ccp", *arguments, "--json")
        yield [str(label), f"{done.processor_seconds:.1f} s", f"{done.gigabytes:.1f} GB"]


def _with_more_members(nine: str) -> str:
    draw = random.Random(1)
    positions = [draw.randint(-10, 10) for _ in range(_MANY - 10)]
    lines = (
        f"N{number} = {{ position = {position}, hazard_rate = {draw.uniform(0.002, 0.03):.4f} }}"
        for number, position in enumerate([*positions, -sum(positions)])
    )
    return nine.replace("[members]", "\n".join(["[members]", *lines]))
