"""ORE's at-the-money volatilities, as the rows that xva calibrate reads."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from api.ore.quotes import Quotes, tenor_or_none

Row = dict[str, Any]
_AT_THE_MONEY = ("ATM", "ATMF")


def volatilities(
    quotes: Quotes, home: str, currencies: Collection[str], assets: Mapping[str, str]
) -> dict[str, list[Row]]:
    """By the model's field, for each factor that the trades need. Some may have none."""
    rows = {f"rates.{c}": _swaptions(quotes, c) for c in sorted(currencies)}
    for currency in sorted(set(currencies) - {home}):
        pairs = [currency, home], [home, currency]
        either = (list(_options(quotes, "FX_OPTION", pair, currency)) for pair in pairs)
        rows[f"fx.{currency}"] = next(filter(None, either), [])
    for name, currency in sorted(assets.items()):
        rows[f"assets.{name}"] = list(_options(quotes, "EQUITY_OPTION", [name, currency], name))
    return rows


def _swaptions(quotes: Quotes, currency: str) -> list[Row]:
    """Of one type. Normal ones come first, since they suit a Gaussian model at any rate."""
    shifts = {
        tenor_or_none(p[-1]): q for p, q in quotes.of("SWAPTION/SHIFT", 2, 3) if p[0] == currency
    }
    for measure in ("RATE_NVOL", "RATE_SLNVOL", "RATE_LNVOL"):
        rows = []
        for (quoted, *_, start, term, strike), quote in quotes.of(f"SWAPTION/{measure}", 4, 5):
            expiry, tenor = tenor_or_none(start), tenor_or_none(term)
            shift = shifts.get(tenor) if measure == "RATE_SLNVOL" else None
            if (quoted, strike) != (currency, "ATM") or not expiry or not tenor:
                continue
            if measure == "RATE_SLNVOL" and not shift:
                continue
            quotes.use(quote, *([shift] if shift else []))
            row: Row = {"kind": "swaption", "name": currency, "expiry": expiry, "tenor": tenor}
            row["volatility"] = quote.value
            row["volatility_type"] = "normal" if measure == "RATE_NVOL" else "lognormal"
            rows.append(row | ({"shift": shift.value} if shift else {}))
        if rows:
            return rows
    return []


def _options(quotes: Quotes, instrument: str, underlying: list[str], name: str) -> Iterator[Row]:
    for (*quoted, term, strike), quote in quotes.of(f"{instrument}/RATE_LNVOL", 4):
        if quoted == underlying and strike in _AT_THE_MONEY and (expiry := quotes.pillar(term)):
            quotes.use(quote)
            kind = instrument.lower()
            yield {"kind": kind, "name": name, "expiry": expiry, "volatility": quote.value}
