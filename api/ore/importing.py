"""The import as a whole: ORE's files in, and a folder of event files and a review out."""

import datetime as dt
import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from api.folders import new_folder
from api.ore import market
from api.ore.curves import curves
from api.ore.inputs import Inputs, read_inputs
from api.ore.quotes import Quotes
from api.ore.review import review
from api.ore.spellings import Index
from api.ore.trades import Portfolio, convert
from api.ore.volatilities import volatilities
from api.ore.zero_rates import Compounding, ZeroConventions
from engine.errors import Problem, Refusal, refuse_any
from ledger.validation import parse_event
from reports.documents import Document

Event = dict[str, Any]
OPENING, MODEL, DEALS = "1-opening.jsonl", "2-model.jsonl", "3-deals.jsonl"
VOLATILITIES = "volatilities.jsonl"
_POLICY = {"capital": "1", "hurdle_rate": 0.1, "es_level": 0.975}
"""What ORE's files do not hold, with stand-ins that serve only to check the other fields."""


@dataclass(frozen=True, kw_only=True)
class Choices:
    bank: str | None = None
    currency: str | None = None
    date: dt.date | None = None
    policy: Mapping[str, str | float | None] = field(default_factory=dict)
    curves: Mapping[str, str] = field(default_factory=dict)
    compounding: Compounding = "continuous"
    skip_unsupported: bool = False
    encoding: str | None = None


def import_ore(paths: Sequence[Path], out: Path | None, choices: Choices) -> Document:
    """Nothing is written unless all of it can be."""
    inputs = read_inputs(paths, choices.encoding)
    if not inputs.trades:
        remedy = "Name the folder that holds ORE's portfolio XML."
        raise Refusal(Problem(source=str(paths[0]), cause="No trade was found.", remedy=remedy))
    today, bank = _date(inputs, choices), choices.bank or "BANK"
    portfolio = convert(inputs, bank, today)
    if not choices.skip_unsupported:
        _refuse_left_out(portfolio)
    counts = Counter(c for trade in portfolio.trades for c in sorted(trade.currencies))
    if not counts:
        cause = f"No trade is left on {today}: each has matured or is not supported."
        raise Refusal(Problem(cause=cause, remedy="Check the files, and the date."))
    home = choices.currency or counts.most_common(1)[0][0]
    if not choices.bank:
        inputs.notices.append(f"The bank is taken to be {bank}. Name another with --bank.")
    if not choices.currency:
        inputs.notices.append(f"The book is kept in {home}. Name another currency with --currency.")
    quotes = Quotes(inputs.quotes, today, choices.curves)
    opened = {"type": "book_opened", "bank": bank, "currency": home}
    opened |= {name: choices.policy.get(name) for name in _POLICY}  # type: ignore[misc]
    margined = {s["csa"]["currency"] for s in portfolio.netting_sets.values() if "csa" in s}
    currencies = {home, *counts, *margined}
    observed = _market(quotes, inputs, portfolio, opened, currencies, choices.compounding)
    assets = {name: terms["currency"] for name, terms in observed["assets"].items()}
    rows = volatilities(quotes, home, currencies, assets)
    _check(opened, observed, today)
    sets = portfolio.netting_sets
    deals = [deal for trade in portfolio.trades for deal in trade.deals]
    files: dict[str, list[Event]] = {
        OPENING: [opened, {key: value for key, value in observed.items() if value}],
        MODEL: [_blank_model(rows)],
        DEALS: [{"type": "netting_set_opened"} | terms for terms in sets.values()]
        + [{"type": "deal_booked"} | deal for deal in deals],
        VOLATILITIES: [row for factor in rows.values() for row in factor],
    }
    unused = quotes.unused()
    fixed = sum(rate is not None for days in observed["fixings"].values() for rate in days.values())
    folder = new_folder(out, "xva-ore")
    document: Document = {
        "folder": str(folder),
        "files": [name for name, events in files.items() if events],
        "date": today.isoformat(),
        "bank": bank,
        "currency": home,
        "read": {name: kind for name, kind in inputs.kinds.items() if kind},
        "not_read": [name for name, kind in inputs.kinds.items() if not kind],
        "netting_set_count": len(sets),
        "deal_counts": dict(sorted(Counter(deal["product"]["kind"] for deal in deals).items())),
        "left_out": [trade._asdict() for trade in portfolio.left_out],
        "matured": portfolio.matured,
        "curves": quotes.sources,
        "quote_count": len(inputs.quotes),
        "unused_quote_counts": unused,
        "fixing_count": len(inputs.fixings),
        "unused_fixing_count": len(inputs.fixings) - fixed,
        "to_complete": list(_to_complete(opened, quotes, rows)),
        "notices": [*inputs.notices, *quotes.notices, *_remarks(portfolio)],
    }
    texts = {name: _json_lines(events, today) for name, events in files.items() if events}
    notes = [f"Note: {notice}" for notice in document["notices"]]
    _write(folder, texts | {"review.txt": "\n".join([*review(document), "", *notes, ""])})
    return document


def _date(inputs: Inputs, choices: Choices) -> dt.date:
    days = {quote.date for quote in inputs.quotes}
    if choices.date and (choices.date in days or not days):
        return choices.date
    if len(days) == 1 and not choices.date:
        return days.pop()
    if not days:
        cause, remedy = "No market file gives the date.", "Add one, or give the date with --date."
    else:
        cause = f"The market has quotes of {', '.join(map(str, sorted(days)[-5:]))}."
        remedy = "Name one of its dates with --date."
    raise Refusal(Problem(cause=cause, remedy=remedy))


def _refuse_left_out(portfolio: Portfolio) -> None:
    remedy = "Amend it, or leave it out with --skip-unsupported."
    refuse_any(
        Problem(source=source, line=line, deal=name, cause=f"Trade {name}: {reason}", remedy=remedy)
        for name, source, line, reason in portfolio.left_out
    )


def _market(
    quotes: Quotes,
    inputs: Inputs,
    portfolio: Portfolio,
    opened: Event,
    currencies: set[str],
    compounding: Compounding,
) -> Event:
    names = {opened["bank"], *(terms["counterparty"] for terms in portfolio.netting_sets.values())}
    resets: dict[Index, set[dt.date]] = defaultdict(set)
    assets: dict[str, str] = {}
    for trade in portfolio.trades:
        names |= trade.needs.names
        for index, days in trade.needs.fixings.items():
            resets[index] |= days
        for name, currency in trade.needs.assets.items():
            if assets.setdefault(name, currency) != currency:
                cause = f"Trade {trade.id} has {name} in {currency}, and another in {assets[name]}."
                raise Refusal(Problem(deal=trade.id, cause=cause, remedy="Correct one of them."))
    credit = market.credit(quotes, names)
    discounted = currencies | {c["cds_currency"] for c in credit.values() if "cds_currency" in c}
    return {
        "type": "market_observed",
        "curves": curves(quotes, discounted, resets, ZeroConventions(inputs.settings, compounding)),
        "fx": market.fx_rates(quotes, opened["currency"], currencies),
        "assets": market.assets(quotes, assets),
        "credit": credit,
        "fixings": market.fixings(quotes, inputs.fixings, resets),
    }


def _check(opened: Event, observed: Event, today: dt.date) -> None:
    """All but the blanks, so that a bad option or quote is refused here."""
    given = _POLICY | {key: value for key, value in opened.items() if value is not None}
    filled = {
        key: {name: q for name, q in section.items() if not _has_blank(q)}
        for key, section in observed.items()
        if key != "type"
    }
    for source, event in (("The options", given), ("The market", observed | filled)):
        try:
            parse_event({"id": "check", "date": today} | event)
        except Refusal as refused:
            raise refused.at(source, None) from None


def _has_blank(quote: Any) -> bool:
    return quote is None or (isinstance(quote, dict) and None in quote.values())


def _blank_model(factors: Mapping[str, object]) -> Event:
    model: Event = {"type": "model_set"}
    for factor in factors:
        section, _, name = factor.partition(".")
        reversion = {"mean_reversion": None} if section == "rates" else {}
        model.setdefault(section, {})[name] = reversion | {"volatility": None}
    return model


def _to_complete(
    opened: Event, quotes: Quotes, rows: Mapping[str, Sequence[object]]
) -> Iterator[str]:
    for name in _POLICY:
        if opened[name] is None:
            yield f"{OPENING}, {name}: give it, or import again with --{name.replace('_', '-')}."
    yield from (f"{OPENING}, {gap}" for gap in quotes.gaps)
    unquoted = [factor for factor, quoted in rows.items() if not quoted]
    if len(unquoted) < len(rows):
        yield f"{MODEL}: fill it in, or fit a model to {VOLATILITIES} with xva calibrate."
    yield from (f"{MODEL}, {factor}: give its terms; no quote fits them." for factor in unquoted)


def _remarks(portfolio: Portfolio) -> Iterator[str]:
    trades = defaultdict(list)
    for trade in portfolio.trades:
        for remark in sorted(trade.needs.remarks):
            trades[remark].append(trade.id)
    for remark, names in trades.items():
        more = f" and {len(names) - 5:,} more" if names[5:] else ""
        yield f"{remark}: {', '.join(names[:5])}{more}."
    if any("csa" in terms for terms in portfolio.netting_sets.values()):
        yield "No collateral is held yet. Post today's balances as margin_moved events."


def _json_lines(events: list[Event], today: dt.date) -> str:
    lines = (json.dumps({"date": today} | e, default=str, ensure_ascii=False) for e in events)
    return "".join(f"{line}\n" for line in lines)


def _write(folder: Path, texts: Mapping[str, str]) -> None:
    try:
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        for name in texts:
            (folder / name).unlink(missing_ok=True)
        cause = f"The files cannot be written: {error.strerror}."
        raise Refusal(Problem(source=str(folder), cause=cause, remedy="Name another.")) from None
