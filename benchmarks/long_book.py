"""A book with a year of history, posted through the real rules and store.

Only the Monte Carlo is stood in for: 50,000 valuations would take a day. The stand-in moves as a
true valuation does: every netting set with the date or the market, and otherwise only the one that
an event changes. It stores as many figures. Such a book verifies, but does not recompute.
"""

import datetime as dt
import random
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.books import CONVENTIONS, CSA, Fields
from engine.options import PLAIN
from engine.portfolio import NettingSet, Portfolio
from engine.results import FIGURES, METHOD_VERSION
from engine.simulation.draws import BATCHES
from ledger.facts import Marks
from ledger.pricing import Pricer
from ledger.state import BookState
from ledger.store.database import Database
from ledger.submission import Submission
from ledger.writer import Writer

CLIENTS, MARGINED = 200, 80
_FIRST_DAY = dt.date(2026, 1, 5)
_CURRENCIES = "EUR", "USD", "GBP"
_SINGLE_DEALS, _TERMINATIONS, _MARGIN_CALLS, _TABLE_DEALS = 90, 10, 100, 198
"""Each day. With its market and its close, a day has 400 events."""
_YEARS = [round(node / 4, 6) for node in range(41)]


class _Figures:
    """By netting set, drawn from a hash of what each depends on."""

    def __init__(self) -> None:
        self._setting = ""
        self._drawn_for: Mapping[str, NettingSet] = {}
        self._by_set: dict[str, dict[str, int]] = {}

    def of(self, portfolio: Portfolio) -> dict[str, dict[str, int]]:
        setting, sets = f"{portfolio.date}{portfolio.market.digest}", portfolio.netting_sets
        if setting != self._setting or sets.keys() != self._drawn_for.keys():
            self._setting, self._drawn_for = setting, {}
            self._by_set = {"mtm": {}, "cva": {}, "mva": {}, "funded_margin": {}}
        for name in [name for name in sets if sets[name] is not self._drawn_for.get(name)]:
            # Margin moves the reserves, but not the clean value.
            mtm = zlib.crc32(f"{setting}{name}{len(sets[name].deals)}".encode()) - 2**31
            cva = zlib.crc32(f"{setting}{sets[name].digest}".encode()) // 100
            mva = cva // 7 if sets[name].csa else 0
            for values, units in zip(self._by_set.values(), (mtm, cva, mva, mva), strict=True):
                values[name] = units
                if not (units and sets[name].deals):
                    del values[name]
        self._drawn_for = sets
        return {figure: dict(values) for figure, values in self._by_set.items()}


def _marks(portfolio: Portfolio, by_set: dict[str, dict[str, int]]) -> Marks:
    cva = sum(by_set["cva"].values())
    figures = {name: cva * (20 + n) // 31 for n, name in enumerate(FIGURES)}
    return Marks(
        figures=figures,
        standard_errors={name: units // 100 for name, units in figures.items()},
        netting_sets=by_set,
        batches={
            name: [figures[name] + 1009 * batch for batch in range(BATCHES)]
            for name in ("cva", "fva", "mva", "kva", "cl")
        },
        years=_YEARS,
        ec_profile=[figures["ec"] // (1 + node) for node in range(len(_YEARS))],
        hurdle_rate=portfolio.hurdle_rate,
        inputs=portfolio.digest,
        method_version=METHOD_VERSION,
        backend="stand-in",
        platform="",
        paths=portfolio.model.paths,
        seed=portfolio.model.seed,
    )


def _contributions(_: Pricer, __: BookState, by_set: Mapping[str, list[str]]) -> Any:
    deals = (deal for members in by_set.values() for deal in members)
    sizes = {deal: zlib.crc32(deal.encode()) % 100_000 for deal in deals}
    return defaultdict(lambda: sizes)


@contextmanager
def stand_in() -> Iterator[None]:
    figures = _Figures()

    def value(_: Pricer, portfolio: Portfolio) -> Marks:
        return _marks(portfolio, figures.of(portfolio))

    with patch.multiple(Pricer, value=value, _contributions=_contributions):
        yield


class Life:
    """A seeded run of business days. Deals last up to a month, so the book stops growing."""

    def __init__(self, clients: int = CLIENTS) -> None:
        self._random, self._day, self._ids = random.Random(1), _FIRST_DAY, 0
        self._clients = [f"C{n + 1:04}" for n in range(clients)]
        self._live = list(self._clients)

    def opening(self) -> list[Submission]:
        rates = {c: {"mean_reversion": 0.05, "volatility": 0.01} for c in _CURRENCIES}
        fx = {c: {"volatility": 0.1} for c in _CURRENCIES[1:]}
        bank = {"bank": "BANK", "currency": "EUR", "capital": 50_000_000_000}
        return [
            self._event("book_opened", **bank, hurdle_rate=0.1, es_level=0.975),
            self._market(),
            self._event("model_set", rates=rates, fx=fx),
            *(
                self._event(
                    "netting_set_opened",
                    netting_set=client,
                    counterparty=client,
                    csa=CSA if number < MARGINED else None,
                )
                for number, client in enumerate(self._clients)
            ),
        ]

    def day(self) -> list[Submission]:
        rng = self._random
        self._day += dt.timedelta(3 if self._day.weekday() == 4 else 1)
        events = [self._market()]
        table = [self.deal()._replace(table=1) for _ in range(_TABLE_DEALS)]
        events += table
        singles = [self.deal() for _ in range(_SINGLE_DEALS)]
        singles += [self._margin() for _ in range(_MARGIN_CALLS)]
        singles += [
            self._event("deal_terminated", deal=row.fields["deal"]) for row in table[:_TERMINATIONS]
        ]
        rng.shuffle(singles)
        events += singles
        if self._day.day == 15:
            events += [self.dividend(), self._reversal(singles)]
        if self._day.day == 20 and self._day.month % 3 == 0:
            client = self._live.pop()
            events.append(self._event("counterparty_defaulted", counterparty=client))
            events.append(self._event("closed_out", netting_set=client, close_out_amount=1_000_000))
        return [*events, self._event("day_closed")]

    def deal(self) -> Submission:
        rng = self._random
        maturity = str(self._day + dt.timedelta(rng.randint(7, 31)))
        notional = 1_000_000 * rng.randint(1, 10)
        product: Fields = {"kind": "fx_forward", "buy_currency": rng.choice(_CURRENCIES[1:])}
        product |= {"buy_amount": notional, "sell_currency": "EUR", "sell_amount": notional}
        if rng.random() < 0.5:
            product = {"kind": "swap", "currency": rng.choice(_CURRENCIES), "notional": notional}
            product |= {"direction": rng.choice(["pay_fixed", "receive_fixed"]), "fixed_rate": 0.03}
            product |= {"start": str(self._day), **CONVENTIONS}
        booking = {"deal": f"D{self._ids:07}", "netting_set": rng.choice(self._live)}
        return self._event("deal_booked", **booking, product=product | {"maturity": maturity})

    def dividend(self) -> Submission:
        return self._event("dividend_paid", amount=1000, override="a benchmark")

    def _margin(self) -> Submission:
        client = self._random.choice(self._live[:MARGINED])
        amount = self._random.randint(-900_000, 900_000)
        currency = _CURRENCIES[self._clients.index(client) % 2]
        return self._event(
            "margin_moved", netting_set=client, kind="variation", amount=amount, currency=currency
        )

    def _reversal(self, today: list[Submission]) -> Submission:
        wrong = next(row.fields for row in today if row.fields["type"] == "margin_moved")
        return self._event("event_reversed", event=wrong["id"], reason="keyed twice")

    def _market(self) -> Submission:
        def drawn(low: float, high: float) -> float:
            return round(self._random.uniform(low, high), 5)

        names = ["BANK", *self._clients]
        return self._event(
            "market_observed",
            curves={c: {"zero_rate": drawn(0.02, 0.04)} for c in _CURRENCIES},
            fx={c: drawn(0.9, 1.1) for c in _CURRENCIES[1:]},
            credit={name: {"hazard_rate": drawn(0.01, 0.04), "recovery": 0.4} for name in names},
            fixings={c: {str(self._day): drawn(0.02, 0.04)} for c in _CURRENCIES},
        )

    def _event(self, type_: str, **fields: Any) -> Submission:
        self._ids += 1
        stamp = {"type": type_, "id": f"e{self._ids}", "date": str(self._day)}
        return Submission(stamp | fields, None, None)


def build(path: Path, days: int) -> None:
    """One call for each day. The file appears only once it is whole."""
    unfinished, life = path.with_suffix(".part"), Life()
    unfinished.unlink(missing_ok=True)
    writer = Writer(Database(unfinished))
    with stand_in():
        for day in range(days + 1):
            events = life.day() if day else life.opening()
            writer.post(events, posted_by="benchmark", options=PLAIN)
    unfinished.rename(path)
