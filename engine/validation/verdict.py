"""The one rule by which every line passes or fails."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from scipy.special import stdtrit

from engine.validation.lines import Line

FALSE_ALARMS = 0.01
"""The most that a sound engine's report may fail by chance."""

_ROUNDING = 1e-9

Result = Literal["pass", "fail", "inconclusive"]


class Verdict(NamedTuple):
    result: Result
    limit: float
    """The widest gap that does not fail."""


def errors_allowed(lines: int, freedom: int) -> float:
    """The chance of a false alarm is shared among the lines, so it holds however they correlate."""
    return -float(stdtrit(freedom, FALSE_ALARMS / (2 * max(lines, 1))))


def judge(line: Line, lines: int) -> Verdict:
    """As one of so many lines in a report."""
    gap = line.estimate - line.reference
    excess = {"either side": abs(gap), "above": gap, "below": -gap}[line.fails]
    noise = errors_allowed(lines, line.freedom) * line.standard_error
    rounding = _ROUNDING * max(abs(line.reference), 1.0)
    limit = line.allowance + noise + rounding
    if not math.isfinite(gap + limit) or excess > limit:
        return Verdict("fail", limit)
    gross = abs(line.reference) if line.scale is None else line.scale
    return Verdict("inconclusive" if noise > gross + rounding else "pass", limit)


def failures(lines: Sequence[Line]) -> list[Line]:
    return [line for line in lines if judge(line, len(lines)).result == "fail"]
