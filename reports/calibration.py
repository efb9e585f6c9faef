"""A calibration: its figures, and their layout."""

from collections.abc import Iterator
from itertools import groupby

from engine.calibration.quotes import Fit
from ledger.calibrating import Calibrated
from reports.documents import Document, stale_quotes
from reports.layout import Cell, Flag, Heading, Part, Rate, Table

_OUTCOMES = {"met": "met", "shared": "shared", "too_low": "TOO LOW", "too_high": "TOO HIGH"}
_REASONS = {
    "too_low": "No volatility of zero or more gives so little: what has built up before, or comes "
    "from the rates, is already more",
    "too_high": "The highest volatility that the model takes gives less",
}


def figures(calibrated: Calibrated) -> Document:
    portfolio, quotes = calibrated.portfolio, [_quote(calibrated, fit) for fit in calibrated.fits]
    return {
        "bank": portfolio.bank,
        "currency": portfolio.currency,
        "date": portfolio.date.isoformat(),
        "quotes": quotes,
        "unmet": sum(quote["fit"] in _REASONS for quote in quotes),
        "event": calibrated.event,
        "market_age_days": calibrated.quote_ages,
        "notices": [*calibrated.notices, *stale_quotes(calibrated.quote_ages)],
    }


def _quote(calibrated: Calibrated, fit: Fit) -> Document:
    pillars = calibrated.portfolio.model.volatility_terms[fit.factor].volatilities or {}
    return {
        **fit.quote.model_dump(mode="json", exclude={"date"}),
        "factor": fit.factor,
        "pillar": fit.expiry.isoformat(),
        "pillar_volatility": pillars[fit.expiry.isoformat()],
        "model_volatility": fit.volatility,
        "error": None if fit.volatility is None else fit.volatility - fit.quote.volatility,
        "fit": fit.outcome,
    }


def layout(document: Document) -> Iterator[Part]:
    quotes, unmet = document["quotes"], document["unmet"]
    yield f"Calibration for {document['bank']} on {document['date']}. Nothing is recorded."
    for factor, own in groupby(quotes, lambda quote: quote["factor"]):
        kind, _, name = factor.partition(":")
        terms = document["event"]["rates"][name] if kind == "rate" else None
        yield Heading(f"{factor}, mean reversion {terms['mean_reversion']:g}" if terms else factor)
        columns = ("Option", "Fit", "Pillar", "Quote", "Model", "Error", "Volatility to pillar")
        yield Table(columns, [_row(quote) for quote in own], labels=3)
    if any(quote["fit"] == "shared" for quote in quotes):
        yield "Quotes marked shared have one expiry, and so one volatility, fitted to them all."
    if unmet:
        yield Flag(f"{unmet} of the {len(quotes)} quotes cannot be met. Check them before posting.")
    for quote in quotes:
        if reason := _REASONS.get(quote["fit"]):
            option = f"{quote['name']} {quote['kind']} {_option(quote)}"
            nearest = _shown(quote, "model_volatility")
            yield Flag(f"{option} at {_shown(quote, 'volatility')}: {reason} ({nearest}).")
    if "path" in document:
        yield f"Wrote {document['path']}. Review it, and try it with xva post --dry-run."
    else:
        yield "Give --out FILE to write the model_set event."


def _row(quote: Document) -> list[Cell]:
    level = quote["pillar_volatility"]
    return [
        _option(quote),
        _OUTCOMES[quote["fit"]],
        quote["pillar"],
        *(_shown(quote, key) for key in ("volatility", "model_volatility", "error")),
        Rate(level, "bp") if quote["kind"] == "swaption" else f"{level:.3%}",
    ]


def _option(quote: Document) -> str:
    words = [quote["expiry"], quote["tenor"] and f"x {quote['tenor']}", quote["index"]]
    if (strike := quote["strike"]) is not None:
        words.append(f"strike {strike * 100:g}%" if quote["tenor"] else f"strike {strike:g}")
    if quote["shift"]:
        words.append(f"shift {quote['shift'] * 100:g}%")
    return " ".join(filter(None, words))


def _shown(quote: Document, key: str) -> str:
    if quote["volatility_type"] == "normal" or quote[key] is None:
        return str(Rate(quote[key], "bp"))
    return f"{quote[key]:z.3%}"
