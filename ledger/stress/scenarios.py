"""Scenarios as they are written: one shock a row."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple, get_args

from engine.errors import Problem, Refusal, refuse_any
from engine.market import Recovery
from engine.terms import Name, Number, Terms
from ledger.submission import Submission
from ledger.validation import suggestion, validated

Kind = Literal[
    "rate",
    "fx",
    "asset",
    "credit_spread",
    "own_spread",
    "rate_volatility",
    "fx_volatility",
    "asset_volatility",
    "credit_volatility",
    "default",
    "largest_default",
    "cover_two_default",
]
EVERY, BASE = "*", "Base"
COVER_TWO = "cover_two_default"
DEFAULTS = ("default", "largest_default", COVER_TWO)
LEVELS = ("fx", "asset")
"""Those for which `by` is a share of the level."""
_NAMELESS = ("own_spread", "largest_default", COVER_TWO)
_WITH_TENORS = tuple(kind for kind in get_args(Kind) if kind not in (*LEVELS, *DEFAULTS))
_LARGEST_RISE, _LARGEST_FACTOR = 3, 1000


class Shock(Terms):
    scenario: Name
    shock: Kind
    name: Name | None = None
    tenor: Name | None = None
    by: Number | None = None
    times: Number | None = None
    recovery: Recovery | None = None


class Row(NamedTuple):
    terms: Shock
    source: str | None
    line: int | None

    def problem(self, field: str | None, cause: str, remedy: str) -> Problem:
        return Problem(source=self.source, line=self.line, field=field, cause=cause, remedy=remedy)


class Scenario(NamedTuple):
    name: str
    rows: list[Row]
    for_any_book: bool
    """Its rows may then find nothing to move."""
    is_asked_for: bool = True
    """If not, one that needs a clearing service is left out of a book that uses none."""

    @property
    def needs_a_service(self) -> bool:
        return any(row.terms.shock == COVER_TWO for row in self.rows)


def scenarios_of(own: Iterable[Submission], shipped: Iterable[Submission] = ()) -> list[Scenario]:
    """In the order of their first rows. Every bad row is refused at once."""
    found: dict[str, Scenario] = {}
    problems: list[Problem] = []
    for for_any_book, submissions in ((True, shipped), (False, own)):
        for submission in submissions:
            try:
                row = _read(submission)
            except Refusal as refused:
                problems += refused.at(submission.source, submission.line).problems
                continue
            name = row.terms.scenario
            scenario = found.setdefault(name.casefold(), Scenario(name, [], for_any_book))
            problems += [*_misfits(row), *_clashes(row, scenario, for_any_book)]
            scenario.rows.append(row)
    refuse_any(problems)
    return list(found.values())


def _read(submission: Submission) -> Row:
    if submission.fault:
        raise Refusal(submission.fault)
    fields = dict(submission.fields)
    if "type" in fields:
        cause = "This is an event, not a shock."
        raise Refusal(Problem(field="type", cause=cause, remedy="Give it with --events."))
    try:
        return Row(validated(Shock, fields), submission.source, submission.line)
    except Refusal as refused:
        raise Refusal(*(_plainer(p, fields.get("shock")) for p in refused.problems)) from None


def _plainer(problem: Problem, kind: object) -> Problem:
    if problem.field != "shock" or kind is None:
        return problem
    cause = f"{str(kind)[:60]!r} is not a kind of shock."
    return replace(problem, cause=cause, remedy=suggestion(str(kind), get_args(Kind)))


def _misfits(row: Row) -> Iterator[Problem]:
    terms, kind = row.terms, row.terms.shock
    is_default = kind in DEFAULTS
    if terms.scenario.casefold() == BASE.casefold():
        cause = f"{BASE} is what the report calls the book with no shock."
        yield row.problem("scenario", cause, "Give this one another name.")
    allowed = {
        "name": kind not in _NAMELESS,
        "tenor": kind in _WITH_TENORS,
        "by": not is_default,
        "times": not is_default,
        "recovery": is_default,
    }
    for field, is_allowed in allowed.items():
        if not is_allowed and getattr(terms, field) is not None:
            yield row.problem(field, f"A shock of kind {kind} takes none.", "Leave it empty.")
    if allowed["name"] and terms.name is None:
        yield row.problem("name", "It is missing.", f"Give a name, or {EVERY} for every one.")
    if not is_default:
        yield from _bad_sizes(row)


def _bad_sizes(row: Row) -> Iterator[Problem]:
    by, times = row.terms.by, row.terms.times
    if (by is None) == (times is None):
        cause = "The shock has no size." if by is None else "The shock has two sizes."
        yield row.problem("by", cause, "Give either by, as in 100bp or -20%, or times, as in 8.")
    elif times is not None and not 0 <= times <= _LARGEST_FACTOR:
        cause = f"{times:g} is outside 0 to {_LARGEST_FACTOR:,}."
        yield row.problem("times", cause, "Write 2 to double a quote, or 0.5 to halve it.")
    elif by is not None and not -1 < by <= (_LARGEST_RISE if row.terms.shock in LEVELS else 1):
        remedy = "Write its unit, as in 100bp or -20%, or give a large move as times."
        yield row.problem("by", f"{by:g} would be a move of {by:+,.0%}.", remedy)


def _clashes(row: Row, scenario: Scenario, for_any_book: bool) -> Iterator[Problem]:
    def target(terms: Shock) -> tuple[str | None, ...]:
        return terms.shock, terms.name, terms.tenor

    if not scenario.rows:
        return
    first = scenario.rows[0]
    # Rows that were given one by one, as mappings, have no line.
    in_files = first.line is not None or row.line is not None
    if scenario.for_any_book != for_any_book or (in_files and first.source != row.source):
        cause = f"{first.source} has a scenario called {scenario.name} too."
        yield row.problem("scenario", cause, "Give this one another name.")
    elif any(target(other.terms) == target(row.terms) for other in scenario.rows):
        cause = f"{scenario.name} has this shock already."
        yield row.problem("shock", cause, "Keep one of the rows.")
