"""Seeded books of swaps that roll on scattered dates, so that no flow sits on an engine's grid."""

import csv
import datetime as dt
import json
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.options import ASSETS, option

TODAY = "2026-01-05"
CURRENCIES = ["EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SEK", "NOK", "DKK"]
CONVENTIONS = {
    "fixed_frequency": "6M",
    "float_frequency": "6M",
    "fixed_day_count": "ACT/365F",
    "float_day_count": "ACT/365F",
    "calendar": "none",
    "fixing_days": 0,
}
CSA = {"variation_margin": True, "posted_im_level": 0.99, "received_im_level": 0.75}
Fields = dict[str, Any]


@dataclass(frozen=True)
class Shape:
    deals: int
    currencies: int
    clients: int
    paths: int = 8192
    csa: bool = False
    like_ore: bool = False
    """Only what ORE can value too: no CIR intensity and no common shock."""
    options: int = 0
    """How many of the deals are options. A tenth of those are Bermudan."""


PEER = Shape(1_000, 2, 2, like_ore=True)
DEALER = Shape(10_000, 10, 10)
MIXED = Shape(10_000, 10, 10, options=2_000)
BANK = Shape(100_000, 10, 2_000)


class Book:
    def __init__(self, shape: Shape, folder: Path) -> None:
        self.shape, self.folder, self._random = shape, folder, random.Random(1)
        self.currencies = CURRENCIES[: shape.currencies]
        self.clients = [f"C{n + 1:04}" for n in range(shape.clients)]
        self.market, self.model = self._market(), self._model()
        if shape.options:
            self.market["assets"] = {a: {"currency": "EUR", "spot": s} for a, s in ASSETS.items()}
            self.model["assets"] = {a: {"volatility": self._draw(0.15, 0.35)} for a in ASSETS}
        self.deals = [
            {"date": TODAY, "deal": f"D{n + 1:06}", "netting_set": self._netting_set(n)}
            | self._product(n)
            for n in range(shape.deals)
        ]
        folder.mkdir(parents=True)
        self.files = [folder / "setup.jsonl", folder / "deals.csv"]
        write_events(self.files[0], self._setup())
        write_table(self.files[1], self.deals)

    def new_deal(self, number: int) -> Fields:
        names = {"id": f"new-{number}", "deal": f"NEW{number}"}
        booking = {"type": "deal_booked", "date": TODAY, "netting_set": self._netting_set(number)}
        return names | booking | {"product": self._swap("EUR")}

    def _product(self, number: int) -> Fields:
        swap = self._swap(self._random.choice(self.currencies))
        if number >= self.shape.options:
            return swap
        # Clients take deals in turn, so this gives each of them every kind.
        return option(number // len(self.clients), swap, self.market["fx"], self._random)

    def _netting_set(self, number: int) -> str:
        return f"{self.clients[number % len(self.clients)]}-1"

    def _draw(self, low: float, high: float) -> float:
        return round(self._random.uniform(low, high), 4)

    def _market(self) -> Fields:
        return {
            "curves": {c: {"zero_rate": self._draw(0.025, 0.04)} for c in self.currencies},
            "fx": {c: self._draw(0.6, 1.2) for c in self.currencies[1:]},
            "credit": {
                name: {"hazard_rate": self._draw(0.008, 0.04), "recovery": 0.4}
                for name in ["BANK", *self.clients]
            },
        }

    def _model(self) -> Fields:
        model = {
            "paths": self.shape.paths,
            "steps_per_year": 2,
            "seed": 1,
            "rates": {
                c: {
                    "mean_reversion": self._draw(0.03, 0.08),
                    "volatility": self._draw(0.006, 0.011),
                }
                for c in self.currencies
            },
            "fx": {c: {"volatility": self._draw(0.07, 0.13)} for c in self.currencies[1:]},
            "correlations": [
                {"between": ["rate:EUR", "rate:USD"], "value": 0.5},
                {"between": ["rate:USD", "fx:USD"], "value": -0.4},
            ],
        }
        if self.shape.like_ore:
            return model
        cir = {"mean_reversion": 0.5, "volatility": 0.05}
        shock = {"names": self.clients[: len(self.clients) // 2], "hazard_rate": 0.004, **cir}
        return model | {"credit": dict.fromkeys(self.clients, cir), "common_shocks": [shock]}

    def _swap(self, currency: str) -> Fields:
        rng = self._random
        payers, rates = (0.5, (0.025, 0.04)) if self.shape.like_ore else (0.75, (0.005, 0.05))
        month, day = rng.randint(0, 5), rng.randint(6, 28)
        years, last_month = divmod(month + 6 * rng.randint(5, 59), 12)
        return {
            "kind": "swap",
            "currency": currency,
            "notional": 1_000_000 * rng.randint(1, 10),
            "direction": "pay_fixed" if rng.random() < payers else "receive_fixed",
            "fixed_rate": round(rng.uniform(*rates), 6),
            "start": str(dt.date(2026, month + 1, day)),
            "maturity": str(dt.date(2026 + years, last_month + 1, day)),
            **CONVENTIONS,
        }

    def _setup(self) -> list[Fields]:
        bank = {"bank": "BANK", "currency": "EUR", "capital": 50_000_000_000}
        terms = (
            {"margin_period_days": 14, "csa": CSA} if self.shape.csa else {"margin_period_days": 0}
        )
        events = [
            {"type": "book_opened", **bank, "hurdle_rate": 0.1, "es_level": 0.975},
            {"type": "market_observed", **self.market},
            {"type": "model_set", **self.model},
            *(
                {"type": "netting_set_opened", "netting_set": f"{c}-1", "counterparty": c, **terms}
                for c in self.clients
            ),
        ]
        return [{"id": f"setup-{n + 1}", "date": TODAY} | event for n, event in enumerate(events)]


def write_events(path: Path, events: list[Fields]) -> None:
    path.write_text("".join(json.dumps(event) + "\n" for event in events), encoding="utf-8")


def write_table(path: Path, rows: list[Fields]) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(
            stream, {name: None for row in rows for name in row}, lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows(rows)
