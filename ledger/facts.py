"""What the engine decided, kept with each record so that replay never prices or simulates."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from engine.results import FIGURES, Valuation
from ledger.money import rounded_units
from ledger.records import CAUSES, canonical

ROLL = "roll"
PRICES = "prices"
VALUATIONS = {cause: f"{cause}_valuation" for cause in CAUSES}
PLATFORM = f"{platform.system()} {platform.machine()}"


@dataclass(frozen=True, kw_only=True)
class Marks:
    """A valuation as the books use it: each target rounded once, to minor units."""

    figures: Mapping[str, int]
    standard_errors: Mapping[str, int]
    netting_sets: Mapping[str, Mapping[str, int]]
    """For each of mtm, cva and mva, the netting sets where it is not zero."""
    inputs: str
    method_version: int
    backend: str
    platform: str
    paths: int
    seed: int

    @classmethod
    def of(cls, valuation: Valuation, currency: str) -> Self:
        def units(estimates: Mapping[str, float]) -> dict[str, int]:
            return {name: rounded_units(value, currency) for name, value in estimates.items()}

        def by_set(figure: str) -> dict[str, int]:
            values = {name: getattr(own, figure) for name, own in valuation.netting_sets.items()}
            return {name: value for name, value in units(values).items() if value}

        return cls(
            figures=units({name: getattr(valuation, name) for name in FIGURES}),
            standard_errors=units(valuation.standard_errors),
            netting_sets={figure: by_set(figure) for figure in ("mtm", "cva", "mva")},
            inputs=valuation.inputs,
            method_version=valuation.method_version,
            backend=valuation.backend,
            platform=PLATFORM,
            paths=valuation.paths,
            seed=valuation.seed,
        )

    @classmethod
    def read(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def text(self) -> str:
        return canonical(vars(self))


class Fixing(NamedTuple):
    """A reset that was taken from its day's curve, for want of a quote."""

    deal: str
    index_name: str
    date: str
    rate: float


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

    @classmethod
    def read(cls, text: str) -> Self:
        stored = json.loads(text)
        stored["implied_fixings"] = [Fixing(*row) for row in stored["implied_fixings"]]
        stored["settlements"] = [Settlement(*row) for row in stored["settlements"]]
        return cls(**stored)

    def text(self) -> str:
        return canonical(vars(self))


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
    return {deal: Price(*row) for deal, row in json.loads(text).items()}
