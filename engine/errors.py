"""The one way in which any layer turns down its input."""

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What is wrong, where, and how to go on."""

    cause: str
    remedy: str
    field: str | None = None
    source: str | None = None
    line: int | None = None
    deal: str | None = None
    """The deal at fault, by which the ledger finds the line that booked it."""

    def __str__(self) -> str:
        line = None if self.line is None else f"line {self.line}"
        field = None if self.field is None else f"field {self.field}"
        place = ", ".join(part for part in (self.source, line, field) if part)
        return f"{place}{': ' if place else ''}{self.cause} {self.remedy}"


class Refusal(Exception):
    """Input that cannot be used. Nothing was recorded."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    def at(self, source: str | None, line: int | None) -> "Refusal":
        """The same refusal, with a place given to each problem that has none."""
        return Refusal(
            *(p if p.source else replace(p, source=source, line=line) for p in self.problems)
        )


def refusal(field: str | None, cause: str, remedy: str) -> Refusal:
    return Refusal(Problem(field=field, cause=cause, remedy=remedy))


def refuse_any(problems: Iterable[Problem]) -> None:
    """Raise all the distinct problems together, if there is one."""
    if distinct := tuple(dict.fromkeys(problems)):
        raise Refusal(*distinct)
