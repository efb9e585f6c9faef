"""Credit, FX rates, shares and fixings: what the trades need, or null where it is lacking."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from api.ore import spellings
from api.ore.inputs import Datum
from api.ore.quotes import Quotes, Source, bad_quote, tenor_or_none
from api.ore.spellings import Index
from engine.terms import pillar_date


def credit(quotes: Quotes, names: Iterable[str]) -> dict[str, Any]:
    sources: dict[str, Source] = defaultdict(Source)
    for kind, section in (
        ("HAZARD_RATE/RATE", "hazard_rates"),
        ("CDS/CREDIT_SPREAD", "cds_spreads"),
    ):
        for (*curve, term), quote in quotes.of(kind, 4, 5):
            if pillar := tenor_or_none(term):
                source = sources["/".join(curve)]
                if not source.terms or section in source.terms:
                    source.add(section, pillar, quote.value, quote)
    by_name = defaultdict(list)
    for label in sources:
        by_name[label.partition("/")[0]].append(label)
    recoveries = {"/".join(parts): q for parts, q in quotes.of("RECOVERY_RATE/RATE", 1, 3, 4)}
    found: dict[str, Any] = {}
    for name in sorted(names):
        if not (chosen := quotes.choose(name, sources, by_name[name])):
            found[name] = {"hazard_rate": None, "recovery": None}
            quotes.lacks(
                f"credit.{name}", "its curve and recovery, or a proxy", name, by_name[name]
            )
            continue
        parts = quotes.sources[name].split("/")
        keys = ("/".join(parts[:length]) for length in (4, 3, 1))
        recovery = next((recoveries[key] for key in keys if key in recoveries), None)
        found[name] = chosen.terms | {"recovery": recovery and recovery.value}
        if "cds_spreads" in chosen.terms:
            found[name]["cds_currency"] = parts[2]
        if recovery:
            quotes.use(recovery)
        else:
            quotes.lacks(f"credit.{name}.recovery", "its recovery rate")
    return found


def fx_rates(quotes: Quotes, home: str, currencies: Iterable[str]) -> dict[str, float | None]:
    """Each by the shortest chain of quoted pairs from the book's currency."""
    pairs = defaultdict(list)
    for (unit, price), quote in quotes.of("FX/RATE", 2):
        if quote.value <= 0:
            raise bad_quote(quote, f"{quote.key} is not above zero.")
        pairs[price].append((unit, quote.value, quote))
        pairs[unit].append((price, 1 / quote.value, quote))
    rates: dict[str, tuple[float, list[Datum]]] = {home: (1.0, [])}
    reached = [home]
    for known in reached:
        for other, price_in_known, quote in pairs[known]:
            if other not in rates:
                rates[other] = rates[known][0] * price_in_known, [*rates[known][1], quote]
                reached.append(other)
    found: dict[str, float | None] = {}
    for currency in sorted(set(currencies) - {home}):
        found[currency], chain = rates.get(currency, (None, []))
        quotes.use(*chain)
        if not chain:
            quotes.lacks(f"fx.{currency}", f"{home} per {currency}")
    return found


def assets(quotes: Quotes, currencies: Mapping[str, str]) -> dict[str, Any]:
    spots = {tuple(parts): quote for parts, quote in quotes.of("EQUITY/PRICE", 2)}
    yields: dict[tuple[str, ...], dict[dt.date, Datum]] = defaultdict(dict)
    for (*asset, term), quote in quotes.of("EQUITY_DIVIDEND/RATE", 3):
        if pillar := quotes.pillar(term):
            yields[tuple(asset)][pillar_date(pillar, quotes.today)] = quote
    found = {}
    for name, currency in sorted(currencies.items()):
        curve = yields[name, currency]
        terms = {
            "spot": spots.get((name, currency)),
            "carry_yield": curve[max(curve)] if curve else None,
        }
        found[name] = {"currency": currency} | {k: q and q.value for k, q in terms.items()}
        for term, given in terms.items():
            if given:
                quotes.use(given)
            else:
                what = f"its price in {currency}" if term == "spot" else "its dividend yield"
                quotes.lacks(f"assets.{name}.{term}", what)
        if len({quote.value for quote in curve.values()}) > 1:
            quotes.notices.append(f"{name} has one carry_yield here: its longest dividend yield.")
    return found


def fixings(
    quotes: Quotes, given: list[Datum], resets: Mapping[Index, set[dt.date]]
) -> dict[str, dict[str, float | None]]:
    """Today's may be absent, since the book then implies it."""
    known: dict[tuple[str, dt.date], float] = {}
    for fixing in given:
        try:
            known[spellings.index(fixing.key).name, fixing.date] = fixing.value
        except ValueError:
            continue  # No trade that is carried over can use it, and it is counted as unused.
    found = {}
    for index, days in sorted(resets.items()):
        rates = {day: known.get((index.name, day)) for day in sorted(days)}
        kept = {str(d): rate for d, rate in rates.items() if rate is not None or d < quotes.today}
        if kept:
            found[index.name] = kept
        if missing := [day for day, rate in kept.items() if rate is None]:
            more = f" and {len(missing) - 3} more" if missing[3:] else ""
            quotes.lacks(f"fixings.{index.name}", f"the rate of {', '.join(missing[:3])}{more}")
    return found
