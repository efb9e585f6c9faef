"""One day's quotes, and a count of those that were not used."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from api.ore import spellings
from api.ore.inputs import Datum
from engine.errors import Problem, Refusal, refuse_any


@dataclass
class Source:
    """The quotes that could make one curve."""

    terms: dict[str, Any] = field(default_factory=dict)
    quotes: list[Datum] = field(default_factory=list)
    tenor: str | None = None
    """Of the index that it projects, if that can be told."""

    def add(self, section: str, pillar: str, value: float, quote: Datum) -> None:
        """A second quote for one pillar is left unused."""
        if pillar not in self.terms.setdefault(section, {}):
            self.terms[section][pillar] = value
            self.quotes.append(quote)


class Quotes:
    def __init__(self, quotes: list[Datum], today: dt.date, chosen: Mapping[str, str]) -> None:
        self.today, self._all, self._chosen = today, quotes, chosen
        self._by_kind: dict[str, list[tuple[list[str], Datum]]] = defaultdict(list)
        for quote in quotes:
            if quote.date == today:
                instrument, measure, *rest = quote.key.split("/")
                self._by_kind[f"{instrument}/{measure}"].append((rest, quote))
        self._used: set[Datum] = set()
        self._asked: set[str] = set()
        self.sources: dict[str, str] = {}
        """By curve, where its quotes came from."""
        self.gaps: list[str] = []
        self.notices: list[str] = []

    def of(self, kind: str, *lengths: int) -> Iterator[tuple[list[str], Datum]]:
        """Those with so many parts after the kind, with these parts."""
        return (found for found in self._by_kind[kind] if len(found[0]) in lengths)

    def use(self, *quotes: Datum) -> None:
        self._used.update(quotes)

    def choose(self, name: str, sources: Mapping[str, Source], fitting: list[str]) -> Source | None:
        """The source that --curve gives for a name, or else the only one that fits."""
        self._asked.add(name)
        label = self._chosen.get(name) or (fitting[0] if len(fitting) == 1 else None)
        if label is None:
            return None
        if label not in sources:
            cause = f"The market of {self.today} has no quotes for {name} under {label}."
            remedy = f"Use one of: {', '.join(sources)}." if sources else "Add them."
            raise Refusal(Problem(source="--curve", cause=cause, remedy=remedy))
        self.sources[name] = label
        self.use(*sources[label].quotes)
        return sources[label]

    def lacks(
        self, field: str, what: str, name: str = "", choices: list[str] | None = None
    ) -> None:
        option = f", or import again with --curve {name}={'|'.join(choices)}" if choices else ""
        self.gaps.append(f"{field}: give {what}{option}.")

    def unused(self) -> dict[str, int]:
        """By kind. Call it last."""
        cause, remedy = "No trade needs a curve named {}.", "Name a currency, an index or a credit."
        idle = sorted(self._chosen.keys() - self._asked)
        refuse_any(Problem(source="--curve", cause=cause.format(n), remedy=remedy) for n in idle)
        kinds = (
            "/".join(quote.key.split("/")[:2]) if quote.date == self.today else "of other dates"
            for quote in self._all
            if quote not in self._used
        )
        return dict(sorted(Counter(kinds).items()))

    def pillar(self, text: str) -> str | None:
        """A tenor or a date ahead, in our spelling."""
        try:
            day = spellings.date(text)
        except ValueError:
            return tenor_or_none(text)
        return day.isoformat() if day > self.today else None


def tenor_or_none(text: str) -> str | None:
    try:
        tenor = spellings.tenor(text)
    except ValueError:
        return None
    return None if tenor == "0D" else tenor


def bad_quote(quote: Datum, cause: str) -> Refusal:
    remedy = "Correct it, or begin the line with # to leave it out."
    return Refusal(Problem(source=quote.source, line=quote.line, cause=cause, remedy=remedy))
