"""The scenarios that a call names: its own files, and those that come with the package."""

import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Unpack

from api.files import Reading, Source, Upload, read_shocks
from engine.errors import Problem
from ledger.stress.scenarios import Scenario, scenarios_of
from ledger.submission import Submission
from ledger.validation import suggestion


def shipped() -> dict[str, list[Submission]]:
    table = Upload("scenarios.csv", files("api").joinpath("scenarios.csv").read_bytes())
    by_name: dict[str, list[Submission]] = {}
    for row in read_shocks([table]):
        name = row.fields["scenario"]
        by_name.setdefault(name, []).append(Submission(row.fields, f"Shipped scenario {name}"))
    return by_name


def read_scenarios(
    sources: Sequence[Source], **reading: Unpack[Reading]
) -> tuple[list[Scenario], list[str]]:
    """With the reader's notices. A file comes before a shipped scenario of the same name."""
    known = shipped()
    names = dict.fromkeys(() if sources else known)
    own: list[Source] = []
    unknown: list[Submission] = []
    for source in sources:
        if not (isinstance(source, str) and _is_a_name(source)):
            own.append(source)
        elif source in known:
            names[source] = None
        else:
            cause = "There is no such file, and no shipped scenario of that name."
            fault = Problem(source=source, cause=cause, remedy=suggestion(source, known))
            unknown.append(Submission({}, source, fault=fault))
    rows = [*unknown, *read_shocks(own, **reading)]
    scenarios = scenarios_of(rows, (row for name in names for row in known[name]))
    scenarios = [scenario._replace(is_asked_for=bool(sources)) for scenario in scenarios]
    return scenarios, [notice for row in rows for notice in row.notices]


def _is_a_name(text: str) -> bool:
    return not (Path(text).suffix or os.sep in text or os.path.isfile(text))  # noqa: PTH113
