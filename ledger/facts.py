"""What the engine decided, kept with each record so that replay never prices or simulates."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from pydantic_core import from_json  # Over twice as quick as json.loads on a valuation.

from engine.portfolio import Portfolio
from engine.results import FIGURES, Valuation
from ledger.money import rounded_units
from ledger.records import CAUSES, canonical

ROLL = "roll"
PRICES = "prices"
VALUATIONS = {cause: f"{cause}_valuation" for cause in CAUSES}
PLATFORM = f"{platform.system()} {platform.machine()}"
CONTRA_LIABILITIES = ("dva", "fda", "mda")
_BY_SET = ("mtm", "cva", "mva", "funded_margin")
_BY_BATCH = ("cva", "fva", "mva", "kva", "cl")
_YEAR_PLACES = 6
# These bound the work of reading a valuation: so many links, and so many whole books of figures.
_LONGEST_CHAIN, _HEAVIEST_CHAIN = 250, 4

BySet = Mapping[str, Mapping[str, int]]
"""By figure, then netting set."""


class Link(NamedTuple):
    """How a valuation's figures by netting set follow from those of the valuation before it."""

    base: BySet
    changes: BySet
    """The new value of each that differs. A zero takes it out."""
    depth: int
    """How many valuations back the last whole one is."""
    weight: int
    """The number of changes since that one."""


@dataclass(frozen=True, kw_only=True)
class Marks:
    """A valuation as the books use it: each target rounded once, to minor units."""

    figures: Mapping[str, int]
    standard_errors: Mapping[str, int]
    netting_sets: BySet
    """For each of mtm, cva, mva and funded_margin, the netting sets where it is not zero."""
    batches: Mapping[str, list[int]]
    """The parts of an FTP on each batch of paths, for the error of the next deal's price."""
    years: list[float]
    ec_profile: list[int]
    """The mean EC at those times. It gives KVA at other hurdle rates with no simulation."""
    hurdle_rate: float
    inputs: str
    method_version: int
    backend: str
    platform: str
    paths: int
    seed: int
    link: Link | None = field(default=None, compare=False, repr=False)
    """Set if it is stored as changes."""

    @classmethod
    def of(cls, valuation: Valuation, portfolio: Portfolio) -> Self:
        currency = portfolio.currency

        def listed(estimates: list[float]) -> list[int]:
            return [rounded_units(value, currency) for value in estimates]

        def units(estimates: Mapping[str, float]) -> dict[str, int]:
            return {name: rounded_units(value, currency) for name, value in estimates.items()}

        def by_set(figure: str) -> dict[str, int]:
            values = {name: getattr(own, figure) for name, own in valuation.netting_sets.items()}
            return {name: value for name, value in units(values).items() if value}

        return cls(
            figures=units({name: getattr(valuation, name) for name in FIGURES}),
            standard_errors=units(valuation.standard_errors),
            netting_sets={figure: by_set(figure) for figure in _BY_SET},
            batches={figure: listed(valuation.batches[figure]) for figure in _BY_BATCH},
            years=[round(time, _YEAR_PLACES) for time in valuation.profiles["years"]],
            ec_profile=listed(valuation.profiles["ec"]),
            hurdle_rate=portfolio.hurdle_rate,
            inputs=valuation.inputs,
            method_version=valuation.method_version,
            backend=valuation.backend,
            platform=PLATFORM,
            paths=valuation.paths,
            seed=valuation.seed,
        )

    @classmethod
    def read(cls, text: str, last: "Marks | None") -> Self:
        """`last` is the valuation before it in the log."""
        stored = from_json(text)
        if "changes" not in stored:
            return cls(**stored)
        changes, depth = stored.pop("changes"), stored.pop("depth")
        if last is None or (link := last._link_to(changes)).depth != depth:
            raise ValueError("The valuation does not follow the one before it.")
        by_set = dict(last.netting_sets)
        for figure, changed in changes.items():
            by_set[figure] = now = {**by_set[figure], **changed}
            for name, units in changed.items():
                if not units:
                    del now[name]
        return cls(**stored, netting_sets=by_set, link=link)

    @staticmethod
    def depth_of(text: str) -> int:
        """How many of the valuations before a stored one it takes to read it."""
        return int(from_json(text).get("depth", 0))

    def following(self, last: "Marks | None") -> Self:
        """The same, to be stored as changes to the last one where that is the better way."""
        if last is None or last.netting_sets.keys() != self.netting_sets.keys():
            return replace(self, link=None)
        link, whole = last._link_to(self.changes_since(last)), _count(self.netting_sets)
        worthwhile = (
            _count(link.changes) < whole
            and link.depth <= _LONGEST_CHAIN
            and link.weight <= _HEAVIEST_CHAIN * whole
        )
        return replace(self, link=link if worthwhile else None)

    def text(self) -> str:
        stored = dict(vars(self))
        if link := stored.pop("link"):
            del stored["netting_sets"]
            stored |= {"changes": link.changes, "depth": link.depth}
        return canonical(stored)

    def changes_since(self, last: "Marks | None") -> BySet:
        """The figures by netting set that differ, at their new values."""
        before = last.netting_sets if last else {}
        if self.link and self.link.base is before:
            return self.link.changes
        changes = {}
        for figure in {**before, **self.netting_sets}:
            old, new = before.get(figure, {}), self.netting_sets.get(figure, {})
            if old != new:
                changes[figure] = {name: new.get(name, 0) for name, _ in old.items() ^ new.items()}
        return changes

    def _link_to(self, changes: BySet) -> Link:
        depth, weight = (self.link.depth, self.link.weight) if self.link else (0, 0)
        return Link(self.netting_sets, changes, depth + 1, weight + _count(changes))

    @property
    def rc(self) -> int:
        """As it is booked: the sum of accounts that are rounded one by one."""
        by_set = (*self.netting_sets["cva"].values(), *self.netting_sets["mva"].values())
        return sum(by_set) + self.figures["fva"]

    @property
    def cl(self) -> int:
        return sum(self.figures[name] for name in CONTRA_LIABILITIES)


def _count(by_set: BySet) -> int:
    return sum(map(len, by_set.values()))


class Fixing(NamedTuple):
    """A reset that was taken from its day's curve or spot, for want of a quote."""

    deal: str
    """Empty for an overnight rate, which serves every deal."""
    index_name: str
    date: str
    rate: float


class Exercised(NamedTuple):
    """An option that expired in the money with no event, and that the book exercised."""

    deal: str
    date: str
    cash: float | None
    """To the bank, in the currency in which it settles; None if it settles physically."""


class Settlement(NamedTuple):
    """A deal's net flow on a day, in minor units of the book's currency; positive is received."""

    deal: str
    date: str
    currency: str
    units: int


@dataclass(frozen=True, kw_only=True)
class Roll:
    """What happened between the book's last date and its next."""

    days: int
    implied_fixings: list[Fixing]
    matured: list[str]
    settlements: list[Settlement]
    interest: float
    """Risk-free interest over the whole period, per unit."""
    funding: float
    """The bank's spread over the whole period, per unit."""
    exercises: list[Exercised] = field(default_factory=list)

    @classmethod
    def read(cls, text: str) -> Self:
        stored = from_json(text)
        stored["implied_fixings"] = [Fixing(*row) for row in stored["implied_fixings"]]
        stored["settlements"] = [Settlement(*row) for row in stored["settlements"]]
        stored["exercises"] = [Exercised(*row) for row in stored.get("exercises", ())]
        return cls(**stored)

    def text(self) -> str:
        return canonical({k: v for k, v in vars(self).items() if v or k != "exercises"})


class Price(NamedTuple):
    """What a deal, an amendment or a termination adds to each figure, in minor units."""

    value: int
    cva: int
    fva: int
    mva: int
    kva: int

    @property
    def ftp(self) -> int:
        return self.cva + self.fva + self.mva + self.kva


def read_prices(text: str) -> dict[str, Price]:
    return {deal: Price(*row) for deal, row in from_json(text).items()}
