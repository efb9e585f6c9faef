"""Discount and projection curves, from zero rates, discount factors or par quotes."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from api.ore.quotes import Quotes, Source, bad_quote, tenor_or_none
from api.ore.spellings import Index
from api.ore.zero_rates import ZeroConventions
from engine.products.conventions import is_overnight
from engine.terms import DAYS_PER_YEAR, pillar_date

_SPOT = ("0D", "1D", "2D")


def curves(
    quotes: Quotes, currencies: Iterable[str], indices: Iterable[Index], zeros: ZeroConventions
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    by_currency = {c: _zero_sources(quotes, c, zeros) | _par_sources(quotes, c) for c in currencies}
    for currency, sources in sorted(by_currency.items()):
        fitting = [label for label, s in sources.items() if s.tenor == "1D"] or list(sources)
        source = quotes.choose(currency, sources, fitting)
        found[currency] = source.terms if source else {"zero_rate": None}
        if not source:
            quotes.lacks(f"curves.{currency}", "its discount curve", currency, fitting)
    for index in sorted(indices):
        sources = by_currency[index.currency]
        fitting = [label for label, source in sources.items() if source.tenor == index.tenor]
        named = [label for label in fitting if label.upper() == index.name]
        source = quotes.choose(index.name, sources, named or fitting)
        if source and source.terms is not found[index.currency]:
            found[index.name] = source.terms
        elif not source and fitting:
            found[index.name] = {"zero_rate": None}
            quotes.lacks(f"curves.{index.name}", "its projection curve", index.name, fitting)
        elif not source and not index.is_overnight:
            quotes.notices.append(
                f"{index.name} has no usable quotes, so the discount curve projects it."
            )
    chosen = (
        s[label] for s in by_currency.values() for label in s.keys() & quotes.sources.values()
    )
    keys = (quote.key for source in chosen for quote in source.quotes)
    if any(key.startswith("ZERO/") and zeros.of(key) is zeros.otherwise for key in keys):
        quotes.notices.append(
            f"Zero rates are read with {zeros.otherwise.compounding} compounding. If not so, "
            "add ORE's conventions and curve configuration, or use --compounding."
        )
    return found


def _zero_sources(quotes: Quotes, currency: str, zeros: ZeroConventions) -> dict[str, Source]:
    sources: dict[str, Source] = {}
    for parts, quote in (*quotes.of("ZERO/RATE", 4), *quotes.of("DISCOUNT/RATE", 3)):
        if parts[0] != currency or not (pillar := quotes.pillar(parts[-1])):
            continue
        convention = zeros.of(quote.key)
        try:
            day = convention.maturity(pillar, quotes.today)
            days = (day - quotes.today).days
            if len(parts) == 3:
                growth = -math.log(quote.value)
            else:
                growth = convention.log_growth(quote.value, days, parts[2])
        except (KeyError, RuntimeError, ValueError):
            cause = f"{quote.key} is not a discount factor, or a rate on ACT/360 or ACT/365F."
            raise bad_quote(quote, cause) from None
        if day != pillar_date(pillar, quotes.today):
            pillar = day.isoformat()
        source = sources.setdefault(parts[1], Source(tenor=_tenor_in(parts[1])))
        source.add("zero_rates", pillar, round(growth * DAYS_PER_YEAR / days, 14), quote)
    return sources


def _tenor_in(label: str) -> str | None:
    """A curve's id is free text, but is usually as in EUR6M, EUR-EURIBOR-6M or EUR-ESTER."""
    if ending := re.search(r"\d+[DMY]$", label):
        return tenor_or_none(ending[0])
    word = re.split(r"[-_]", label[3:])[-1]
    return "1D" if word.upper() == "OIS" or is_overnight(word) else None


def _par_sources(quotes: Quotes, currency: str) -> dict[str, Source]:
    """Swaps make a curve. Deposits and FRAs of its tenor fill in the time before the first one."""
    sources: dict[str, Source] = defaultdict(Source)
    for (quoted, *index, start, floats, term), quote in quotes.of("IR_SWAP/RATE", 4, 5):
        tenor, pillar = tenor_or_none(floats), tenor_or_none(term)
        if quoted == currency and start in _SPOT and tenor and pillar and pillar != "1D":
            source = sources[_label(currency, index, tenor)]
            source.tenor = tenor
            source.add("ois_rates" if tenor == "1D" else "swap_rates", pillar, quote.value, quote)
    for label, source in sources.items():
        _add_short_end(quotes, currency, label, source)
    return dict(sources)


def _add_short_end(quotes: Quotes, currency: str, label: str, source: Source) -> None:
    first_swap = min(pillar_date(p, quotes.today) for rates in source.terms.values() for p in rates)
    for (quoted, *index, start, term), quote in (
        *quotes.of("MM/RATE", 3, 4),
        *quotes.of("FRA/RATE", 3, 4),
    ):
        tenor = tenor_or_none(term)
        if not tenor or (quoted, tenor) != (currency, source.tenor):
            continue
        if index and _label(currency, index, tenor) != label:
            continue
        wait, length = _months(start), _months(tenor)
        if tenor == "1D" and start == "0D":
            section, pillar, end = "deposit_rates", "ON", tenor
        elif length and start in _SPOT:
            section, pillar, end = "deposit_rates", tenor, tenor
        elif length and wait:
            section, pillar, end = "fra_rates", f"{wait}Mx{wait + length}M", f"{wait + length}M"
        else:
            continue
        if pillar_date(end, quotes.today) < first_swap:
            source.add(section, pillar, quote.value, quote)


def _months(text: str) -> int:
    """Nought unless it is a tenor of whole months."""
    tenor = tenor_or_none(text) or "0D"
    return int(tenor[:-1]) * {"M": 1, "Y": 12}.get(tenor[-1], 0)


def _label(currency: str, index: list[str], tenor: str) -> str:
    if not index:
        return f"{currency}-{tenor}"
    name = index[0] if index[0].startswith(f"{currency}-") else f"{currency}-{index[0]}"
    return name if tenor == "1D" or name.endswith(tenor) else f"{name}-{tenor}"
