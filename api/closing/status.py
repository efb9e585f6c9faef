"""Where the close stands, as a document. Nothing is valued or changed."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from api.book import Book
from api.closing.memory import Memory
from api.closing.plan import InboxFile, Plan, Planner
from api.closing.settings import CloseSettings
from engine.errors import Problem, Refusal
from ledger.closing.days import business_days
from reports.documents import Document


def close_status(
    book: Book, settings: CloseSettings | None = None, *, now: dt.datetime | None = None
) -> Document:
    """`problems` are what blocks the next business day, or would if it were due."""
    settings, now = settings or CloseSettings(), now or dt.datetime.now(dt.UTC)
    problems: list[Problem] = []
    planner = Planner(book, settings)
    try:
        plan = planner.plan()
    except Refusal as refused:  # The inbox is gone. If the book is, this is refused again.
        plan = Planner(book, CloseSettings()).plan()
        problems += refused.problems
    else:
        problems += Memory(planner.inbox, settings).problems(plan) if planner.inbox else []
    stuck, stale = bool(problems), []
    if not stuck and (day := plan.days.first):
        try:
            stale = planner.rehearse(plan, day)
        except Refusal as refused:
            problems += refused.problems
    due = plan.days.due(now, settings.at)
    status = described(plan, settings, due, problems, blocked=stuck or bool(due and problems))
    return status | {"notices": [*status["notices"], *stale]}


def without_paths(status: Document) -> Document:
    """For the server's callers, who know its folders and files by their names alone."""

    def named(path: str | None) -> str | None:
        return path and Path(path).absolute().name

    problems = [own | {"source": named(own["source"])} for own in status["problems"]]
    return status | {"inbox": named(status["inbox"]), "problems": problems}


def described(
    plan: Plan,
    settings: CloseSettings,
    due: Sequence[dt.date],
    problems: Sequence[Problem],
    *,
    blocked: bool,
) -> Document:
    day, closed = plan.days.first, plan.state.closed_through
    due_at = plan.days.due_at(day, settings.at) if day else None
    so_far = f"Closed through {closed}" if closed else "No day is closed yet"
    if blocked:
        state, summary = "blocked", f"{so_far}; the close{f' of {day}' if due else ''} is blocked."
    elif due:
        more = f", with {len(due) - 1:,} more after it" if due[1:] else ""
        state, summary = "due", f"{so_far}; {day} is due{more}."
    elif due_at:
        state = "up_to_date"
        summary = f"{so_far}; {day} falls due at {due_at:%H:%M}, {plan.days.time_zone} time."
    else:
        state, summary = "sealed", f"The bank defaulted on {plan.head.date}: the book is sealed."
    at_fault = {problem.source for problem in problems}
    files = [_file(file, day, file.seen.name in at_fault) for file in plan.files]
    files += [{"name": n, "state": "ignored", "dates": [], "event_count": 0} for n in plan.strays]
    return {
        "state": state,
        "summary": summary,
        "time_zone": plan.days.time_zone,
        "calendar": plan.days.calendar,
        "closed_through": closed.isoformat() if closed else None,
        "due": [date.isoformat() for date in due],
        "next_day": day.isoformat() if day else None,
        "next_due_at": due_at.isoformat() if due_at else None,
        "inbox": str(settings.inbox) if settings.inbox else None,
        "problems": [asdict(problem) for problem in problems],
        "files": files,
        "sequence": plan.head.sequence,
        "hash": plan.head.hash,
        "notices": [*_file_notices(plan), *passed_over(plan)],
    }


def passed_over(plan: Plan) -> Iterator[str]:
    """Dates never go back, so a business day that the book has left cannot be closed by itself."""
    day, closed = plan.days.first, plan.state.closed_through
    if day and closed and (passed := business_days(closed, day, plan.days.calendar)[:-1]):
        span = f"{passed[0]} to {passed[-1]}" if passed[1:] else f"{passed[0]}"
        yield (
            f"An event of {plan.head.date} was posted before {span} had been closed, "
            f"so the close of {day} takes that in."
        )


def repeated_rows(plan: Plan) -> Iterator[str]:
    for file in (file for file in plan.files if file.repeats):
        yield (
            f"{file.seen.name} has {file.repeats:,} row(s) of closed days that were posted from an "
            "earlier file of that name. They are not posted again."
        )


def _file_notices(plan: Plan) -> Iterator[str]:
    yield from (
        f"{name} is not a file of events, and is left in the inbox." for name in plan.strays
    )
    yield from repeated_rows(plan)
    for file in plan.files:
        if file.open_dates and file.waits(plan.days.first):
            yield from (f"This will block {min(file.open_dates)}: {p}" for p in file.problems)


def _file(file: InboxFile, day: dt.date | None, at_fault: bool) -> Document:
    if file.arriving:
        state = "arriving"
    elif file.problems or at_fault:
        state = "refused"
    elif file.is_recorded:
        state = "recorded"
    else:
        state = "waiting" if file.waits(day) else "ready"
    dates = [date.isoformat() for date in sorted(file.dates)]
    return {"name": file.seen.name, "state": state, "dates": dates, "event_count": len(file.rows)}
