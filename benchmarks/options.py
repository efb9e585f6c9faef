"""Seeded options, to take the place of some of a book's swaps."""

import datetime as dt
import random
from typing import Any

Fields = dict[str, Any]
ASSETS = {f"SHARE{n}": 50.0 + 25 * n for n in range(1, 6)}
"""Their spot prices, in EUR."""
_CAP_TERMS = "currency", "notional", "start", "maturity", "float_frequency", "float_day_count"
_EQUITY_BERMUDANS = 4  # One Bermudan in so many.


def option(number: int, swap: Fields, fx: dict[str, float], rng: random.Random) -> Fields:
    """Of each ten: a Bermudan, three swaptions, a cap, a floor, two FX and two equity options."""
    position, kind = {"position": rng.choice(["bought", "sold"])}, number % 10
    start = dt.date.fromisoformat(swap["start"])
    expiry = start.replace(year=start.year + rng.randint(1, 5))
    if kind == 0 and number // 10 % _EQUITY_BERMUDANS == 0:
        ahead = range(rng.randint(30, 90), (expiry - start).days, 91)
        return position | _equity(rng) | _exercises([start + dt.timedelta(d) for d in ahead])
    if kind <= 3:
        first = start.replace(year=start.year + rng.randint(1, 10))
        last = first.replace(year=first.year + rng.randint(2, 20))
        settlement = "cash" if kind == 3 else "physical"
        terms = {"kind": "swaption", "start": str(first), "maturity": str(last)}
        days = [first.replace(year=year) - dt.timedelta(2) for year in range(first.year, last.year)]
        when = {"expiry": str(days[0])} if kind else _exercises(days)
        return swap | terms | position | {"settlement": settlement} | when
    if kind <= 5:
        terms = {name: swap[name] for name in (*_CAP_TERMS, "calendar", "fixing_days")}
        return position | terms | {"kind": ("cap", "floor")[kind - 4], "strike": swap["fixed_rate"]}
    if kind <= 7:
        currency = rng.choice(sorted(fx))
        euros = round(swap["notional"] * fx[currency] * rng.uniform(0.85, 1.15))
        sides = [(currency, swap["notional"]), ("EUR", euros)]
        rng.shuffle(sides)
        names = "call_currency", "call_amount", "put_currency", "put_amount"
        terms = dict(zip(names, (*sides[0], *sides[1]), strict=True))
        return position | terms | {"kind": "fx_option", "expiry": str(expiry)}
    return position | _equity(rng) | {"expiry": str(expiry)}


def _equity(rng: random.Random) -> Fields:
    asset = rng.choice(sorted(ASSETS))
    return {
        "kind": "equity_option",
        "option_type": rng.choice(["call", "put"]),
        "asset": asset,
        "currency": "EUR",
        "quantity": 10_000 * rng.randint(1, 5),
        "strike": round(ASSETS[asset] * rng.uniform(0.8, 1.2), 2),
    }


def _exercises(days: list[dt.date]) -> Fields:
    return {"exercise_dates": "|".join(map(str, days))}
