"""A table's decimal mark and its order of dates, each taken from all of its cells together."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from api.files.cells import BadCellError, Unreadable, quoted
from api.files.source import Reading


@dataclass(frozen=True)
class Undecided(Unreadable):
    """One option settles every such cell of a table, so only the first is reported."""

    option: str


class Convention:
    """Cells are first surveyed. Once it is settled, those that were in doubt are read again."""

    def __init__(self, option: str, choices: tuple[str, ...], given: str | None) -> None:
        self._option, self._choices, self._given = option, choices, given
        self._possible = [given] if given else None
        self._votes: Counter[tuple[str, ...]] = Counter()
        self._witnesses: dict[tuple[str, ...], object] = {}
        self.doubts = 0
        """How many of the values given during the survey were only provisional."""

    def read(self, cell: object, readings: Mapping[str, str], usual: str | None = None) -> str:
        if self._possible is None:
            allowed = tuple(readings)
            if len(allowed) < len(self._choices):
                self._votes[allowed] += 1
                self._witnesses.setdefault(allowed, cell)
            self.doubts += len(set(readings.values())) > 1
            return readings[allowed[0]]
        left = {choice: readings[choice] for choice in self._possible if choice in readings}
        if not left:
            raise self._contradiction(cell, readings)
        if usual in left:
            return left[usual]
        if len(values := dict.fromkeys(left.values())) > 1:
            options = " or ".join(f"{self._option} {choice}" for choice in left)
            cause = f"{quoted(cell)} may be {' or '.join(values)}, and no other cell settles it."
            error = BadCellError(cause, f"Give {options}.")
            error.fault = Undecided(cause, error.fault.remedy, self._option)
            raise error
        return next(iter(values))

    def settle(self) -> bool:
        """Returns whether the cells agree. If not, the fewer are the ones to be refused."""
        if self._possible is not None:
            return True
        against = {
            choice: sum(n for allowed, n in self._votes.items() if choice not in allowed)
            for choice in self._choices
        }
        best = min(against, key=against.__getitem__)
        self._possible = [choice for choice in against if not against[choice]] or [best]
        return not against[best]

    def _contradiction(self, cell: object, readings: Mapping[str, str]) -> BadCellError:
        if self._given:
            cause = f"{quoted(cell)} does not fit {self._option} {self._given}."
            return BadCellError(cause, "Correct the cell, or the option.")
        others = [shown for a, shown in self._witnesses.items() if a != tuple(readings)]
        unlike = (shown for a, shown in self._witnesses.items() if readings.keys().isdisjoint(a))
        cause = (
            f"{quoted(cell)} and {quoted(next(unlike, others[0]))} are written in different ways."
        )
        return BadCellError(cause, "Write the whole file in one way.")


class Conventions:
    def __init__(self, reading: Reading) -> None:
        self.numbers = Convention("--decimal-mark", ("point", "comma"), reading.get("decimal_mark"))
        self.dates = Convention("--date-order", ("dmy", "mdy", "ymd"), reading.get("date_order"))

    @property
    def doubts(self) -> int:
        return self.numbers.doubts + self.dates.doubts

    def settle(self) -> bool:
        return all([self.numbers.settle(), self.dates.settle()])
