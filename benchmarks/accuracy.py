"""KVA, FVA and EC over many seeds, against reference values and their own standard errors."""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.books import TODAY, Fields
from benchmarks.timing import Rows, print_table
from xva import value

FIGURES = ("kva", "fva", "ec")


@dataclass(frozen=True)
class Case:
    """FX forwards under fixed rates, one to a client."""

    hazards: dict[str, float]
    forwards: dict[str, Fields]
    references: tuple[float, float, float]
    """Of `FIGURES`: by a lattice with nested simulation, extrapolated to continuous time."""
    common_hazard: float = 0.0

    def events(self) -> list[Fields]:
        still = {"mean_reversion": 0, "volatility": 0}
        shock = {"names": list(self.hazards), "hazard_rate": self.common_hazard}
        bank = {"bank": "BANK", "currency": "EUR", "capital": 50_000_000}
        hazards = {"BANK": 0.02} | self.hazards
        events: list[Fields] = [
            {"type": "book_opened", **bank, "hurdle_rate": 0.1, "es_level": 0.975},
            {
                "type": "market_observed",
                "curves": {"EUR": {"zero_rate": 0.02}, "USD": {"zero_rate": 0.03}},
                "fx": {"USD": 0.9},
                "credit": {n: {"hazard_rate": h, "recovery": 0.4} for n, h in hazards.items()},
            },
            {
                "type": "model_set",
                "steps_per_year": 12,
                "rates": {"EUR": still, "USD": still},
                "fx": {"USD": {"volatility": 0.15}},
                "common_shocks": [shock] if self.common_hazard else [],
            },
        ]
        for client, forward in self.forwards.items():
            within = {"netting_set": f"{client}-1"}
            terms = {"counterparty": client, "margin_period_days": 0}
            events.append({"type": "netting_set_opened", **within, **terms})
            events.append({"type": "deal_booked", **within, "deal": client, "product": forward})
        return [{"id": f"e{n}", "date": TODAY} | event for n, event in enumerate(events)]


def _forward(*terms: Any) -> Fields:
    names = "buy_currency", "buy_amount", "sell_currency", "sell_amount", "maturity"
    return {"kind": "fx_forward"} | dict(zip(names, terms, strict=True))


CASES = {
    "One safe client": Case(
        {"A": 0.005},
        {"A": _forward("USD", 100e6, "EUR", 85e6, "2031-01-04")},
        (536_608, 345_853, 1_659_244),
    ),
    "Two clients, a common shock": Case(
        {"A": 0.02, "B": 0.035},
        {
            "A": _forward("USD", 100e6, "EUR", 70e6, "2031-01-04"),
            "B": _forward("EUR", 52.5e6, "USD", 50e6, "2029-01-04"),
        },
        (3_382_427, 614_369, 8_684_837),
        common_hazard=0.005,
    ),
}


@dataclass(frozen=True)
class Accuracy:
    """Of one figure over the seeds, as shares of its reference."""

    bias: float
    worst: float
    spread: float
    standard_error: float
    """The root mean square of those reported."""


def study(case: Case, paths: int, seeds: int) -> dict[str, Accuracy]:
    runs = [value(*case.events(), paths=paths, seed=seed) for seed in range(1, seeds + 1)]
    found = {}
    for name, reference in zip(FIGURES, case.references, strict=True):
        gaps = np.array([run[name] for run in runs]) / reference - 1
        errors = np.array([run["standard_errors"][name] for run in runs]) / reference
        worst, typical = gaps[abs(gaps).argmax()], np.sqrt((errors**2).mean())
        found[name] = Accuracy(gaps.mean(), worst, gaps.std(ddof=1), typical)
    return found


def report(paths: int, seeds: int) -> Rows:
    yield ["Case", "Figure", "Mean gap", "Worst gap", "Spread", "Standard error", "Ratio"]
    for title, case in CASES.items():
        for name, found in study(case, paths, seeds).items():
            gaps = f"{found.bias:+.2%}", f"{found.worst:+.2%}"
            noise = f"{found.spread:.3%}", f"{found.standard_error:.3%}"
            yield [title, name.upper(), *gaps, *noise, f"{found.spread / found.standard_error:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--paths", type=int, default=65_536)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    if options.paths < 64 or options.seeds < 2:
        parser.error("a spread needs at least 64 paths and 2 seeds")
    print_table(report(options.paths, options.seeds))


if __name__ == "__main__":
    main()
