"""Which of the two stress analyses a call asks for."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

from api.analysis import Scope, refuse_to_overwrite
from api.files import Reading, Source
from api.scenarios import read_scenarios
from engine.options import Options
from ledger.store.reader import refused
from ledger.subject import Subject
from reports import reverse_stress, stress
from reports.documents import Document

Figures = Callable[[Subject], Document]
_YEARS, _WORST, _MOST_LISTED = 1.0, 5, 100


def forward(
    sources: Sequence[Source], options: Options, scope: Scope, **only_in_reverse: float | None
) -> Figures:
    for name, given in only_in_reverse.items():
        if given is not None:
            raise refused(f"--{name}", "It is for a reverse stress.", "Add --reverse, or drop it.")
    refuse_to_overwrite(sources, scope.get("out"))
    reading = cast(Reading, {k: v for k, v in scope.items() if k in Reading.__annotations__})
    scenarios, notices = read_scenarios(sources, **reading)
    return partial(stress.figures, scenarios=scenarios, notices=notices, options=options)


def in_reverse(
    sources: Sequence[Source], options: Options, horizon: float | None, worst: int | None
) -> Figures:
    years, count = _YEARS if horizon is None else horizon, _WORST if worst is None else worst
    if sources:
        cause = "It finds its own scenarios, and takes none."
        raise refused("--reverse", cause, "Leave them out. A file of events goes with --events.")
    if not 1 / 365 <= years < math.inf:
        cause = f"{years:g} years is not a day or more."
        raise refused("--horizon", cause, "Give it in years, as in 0.25 or 5.")
    if not (isinstance(count, int) and 1 <= count <= _MOST_LISTED):
        cause = f"{count} is not a whole number from 1 to {_MOST_LISTED}."
        raise refused("--worst", cause, "Say how many scenarios to list.")
    return partial(reverse_stress.figures, horizon=years, worst=count, options=options)
