"""The simulated scenarios that deplete CET1 most, and those that need the most funding."""

import datetime as dt
import math
from collections.abc import Iterable, Iterator

from engine.options import Options
from engine.risk.reverse import Default, MarketMove, Ranking, Scenario, reverse_stress
from engine.risk.reverse_market import ZERO_RATE_YEARS
from engine.terms import DAYS_PER_YEAR
from ledger.stress.outcomes import going_concern
from ledger.subject import Subject
from reports.documents import Document, amounts, flags
from reports.layout import (
    Answer,
    Cell,
    Chart,
    Figure,
    Footnote,
    Heading,
    KeyFigures,
    Number,
    Part,
    Rate,
    Row,
    Series,
    Table,
    rounded,
)

TITLE = "Reverse stress test"
_MOST_NAMED, _MOST_DRAWN, _MOST_IN_COMMON = 3, 3, 8
_NOTABLE_DEVIATIONS = 1.0
_KINDS = {
    "client": "",
    "member": " as a member",
    "close_out": " closed out",
    "reference": " as a reference name",
}
_MEASURES = {
    "depletion": ("The scenarios that deplete CET1 most", "Fall in CET1"),
    "funding": ("The scenarios that need the most funding", "Borrowing"),
}


def figures(subject: Subject, *, horizon: float, worst: int, options: Options) -> Document:
    standing, today = going_concern(subject, options).books.standing(), subject.portfolio.date
    capital = amounts({"cet1": standing.cet1, "uc": standing.uc}, standing.currency)
    found = reverse_stress(
        subject.portfolio, options, cet1=float(capital["cet1"]), horizon=horizon, worst=worst
    )
    notices = flags(standing)
    if found is None:
        nothing = dict.fromkeys(("shortfall", "exhausted", *_MEASURES))
        empty = {"horizon": 0.0, "until": today.isoformat(), "scenario_count": 0, "years": []}
        return capital | empty | nothing | {"notices": notices}
    reached, until = found.years[-1], _day(today, found.years[-1])
    if abs(reached - horizon) > 1 / DAYS_PER_YEAR:
        why = (
            "the book has run off by then"
            if reached < horizon
            else "that is the next simulated date"
        )
        notices.append(f"The horizon is {until}, {reached:.2f} years on, since {why}.")
    return {
        **capital,
        "horizon": reached,
        "until": until,
        "scenario_count": found.scenarios,
        "years": found.years,
        "shortfall": found.shortfall._asdict(),
        "exhausted": found.exhausted._asdict(),
        "depletion": _ranking(found.depletion, today),
        "funding": _ranking(found.funding, today),
        "notices": notices,
    }


def _day(today: dt.date, years: float) -> str:
    return (today + dt.timedelta(math.ceil(years * DAYS_PER_YEAR - 1e-6))).isoformat()


def _ranking(ranking: Ranking, today: dt.date) -> Document:
    in_common = sorted(ranking.tail_defaults, key=lambda default: -default.share)
    return {
        "today": ranking.today,
        "worst": [_scenario(scenario, today) for scenario in ranking.worst],
        "one_in": {str(odds): _scenario(own, today) for odds, own in ranking.one_in.items()},
        "tail": {
            "scenario_count": ranking.tail_size,
            "defaults": [default._asdict() for default in in_common],
            "market": _moves(ranking.tail_market),
        },
        "mean": ranking.mean,
        "quantiles": {"0.99": ranking.high},
    }


def _scenario(scenario: Scenario, today: dt.date) -> Document:
    defaults = sorted(scenario.defaults, key=lambda default: -default.loss)
    lost = math.fsum(default.loss for default in defaults)
    return {
        "amount": scenario.amount,
        "date": _day(today, scenario.years),
        "chance": scenario.chance.chance,
        "standard_errors": {"chance": scenario.chance.standard_error},
        "loss": scenario.loss,
        "default_losses": lost,
        "reserve_change": scenario.reserve_change,
        "funding_costs": scenario.loss - lost - scenario.reserve_change,
        "borrowing": scenario.borrowing,
        "defaults": [_default(own, today) for own in defaults],
        "market": _moves(scenario.market),
        "history": scenario.history,
    }


def _default(default: Default, today: dt.date) -> Document:
    named = {key: getattr(default, key) for key in ("name", "kind", "service", "loss")}
    return named | {"date": _day(today, default.years)}


def _moves(moves: Iterable[MarketMove]) -> list[Document]:
    return [move._asdict() for move in sorted(moves, key=lambda move: -abs(move.deviations))]


def layout(document: Document) -> Iterator[Part]:
    if not document["scenario_count"]:
        yield Answer("The book has no live deal, so no scenario costs it capital or funding.")
        return
    yield from _summary(document)
    for key, (heading, measure) in _MEASURES.items():
        yield Heading(heading)
        if document[key]["worst"]:
            yield from _section(document, key, measure)
        else:
            yield "CET1 falls in none." if key == "depletion" else "The bank borrows in none."
    yield Footnote(
        "Amounts are in today's money, with no dividend and no new deal. The bank survives. "
        "Chances are the pricing model's, of a scenario at least as bad, and are no forecast. "
        "The very worst are single draws, which change with the seed. A rate is the zero rate "
        f"at {ZERO_RATE_YEARS:g} years, and a spread is the instantaneous one."
    )


def _summary(document: Document) -> Iterator[Part]:
    falls, needs = (document[key]["worst"] for key in _MEASURES)
    fall = f"falls by up to {rounded(falls[0]['amount'])}" if falls else "never falls"
    need = f"borrows up to {rounded(needs[0]['amount'])}" if needs else "never borrows"
    yield Answer(
        f"In {document['scenario_count']:,} simulated scenarios up to {document['until']}, "
        f"CET1 of {rounded(document['cet1'])} {fall}, and the bank {need}."
    )
    short, gone = (_often(document[key]["chance"]) for key in ("shortfall", "exhausted"))
    yield f"CET1 is short of the capital at risk in {short} of them, and used up in {gone}."
    shown = [Figure("CET1 today", document["cet1"], f"{rounded(document['uc'])} is uninvested")]
    for key, (_, measure) in _MEASURES.items():
        if scenario := document[key]["one_in"].get("100"):
            shown.append(Figure(measure, scenario["amount"], "Reached one time in 100"))
    yield KeyFigures([*shown, Figure("Borrowing today", document["funding"]["today"])])


def _often(chance: float) -> str:
    if not chance:
        return "none"
    return f"{chance:.0%}" if chance > 0.1 else f"1 in {float(f'{1 / chance:.2g}'):,.0f}"


def _section(document: Document, key: str, measure: str) -> Iterator[Part]:
    ranking = document[key]
    named = {f"Worst {rank}": own for rank, own in enumerate(ranking["worst"], start=1)}
    named |= {f"1 in {int(odds):,}": own for odds, own in reversed(ranking["one_in"].items())}
    parts = {"loss": "Fall in CET1"}
    if key == "depletion":
        parts = {"default_losses": "Defaults", "reserve_change": "Reserves"}
        parts["funding_costs"] = "Funding"
    rows: list[Row] = [
        [name, own["date"], _often(own["chance"]), own["amount"], *(own[part] for part in parts)]
        for name, own in named.items()
    ]
    columns = "Scenario", "When", "Chance", measure, *parts.values()
    yield Table(columns, rows, labels=3, name=measure)
    rows = [[name, _defaults(own), _market(own)] for name, own in named.items()]
    columns = "Scenario", "Defaults by then, with their losses", "Largest market moves"
    yield Table(columns, rows, labels=3, name=f"{measure}, causes")
    series = [Series(name, named[name]["history"]) for name in list(named)[:_MOST_DRAWN]]
    series += [Series("Mean", ranking["mean"], "dashed")]
    series += [Series("99% quantile", ranking["quantiles"]["0.99"], "dashed")]
    years = [Number(year, 2) for year in document["years"]]
    yield Chart("lines", f"{measure} over time", "Years from now", years, series)
    yield from _in_common(ranking["tail"], measure)


def _defaults(scenario: Document) -> str:
    named = [
        f"{_name(own)} by {own['date']}"
        + f" ({rounded(own['loss'])})" * (own["kind"] != "reference")
        for own in scenario["defaults"]
    ]
    more = f" and {len(named) - _MOST_NAMED:,} more" if len(named) > _MOST_NAMED else ""
    return "; ".join(named[:_MOST_NAMED]) + more or "None"


def _name(default: Document) -> str:
    where = f" at {default['service']}" if default["service"] else ""
    return f"{default['name']}{_KINDS[default['kind']]}{where}"


def _market(scenario: Document) -> str:
    notable = (m for m in scenario["market"] if abs(m["deviations"]) >= _NOTABLE_DEVIATIONS)
    named = [f"{_factor(move)} {_change(move)}" for move in notable]
    return "; ".join(named[:_MOST_NAMED]) or "Nothing unusual"


def _factor(move: Document) -> str:
    kind, _, name = move["factor"].partition(":")
    return str(name + {"rate": " rates", "credit": " spread"}.get(kind, ""))


def _is_rate(move: Document) -> bool:
    return bool(move["factor"].startswith(("rate:", "credit:")))


def _change(move: Document) -> str:
    if _is_rate(move):
        return f"{(move['level'] - move['today']) * 1e4:+z,.0f} bp"
    return f"{move['level'] / move['today'] - 1:+z.1%}"


def _in_common(tail: Document, measure: str) -> Iterator[Part]:
    if tail["defaults"] or tail["market"]:
        yield f"What the worst {tail['scenario_count']:,} scenarios have in common:"
    if defaults := tail["defaults"][:_MOST_IN_COMMON]:
        rows: list[Row] = [[_name(d), Rate(d["share"]), Rate(d["usual_share"])] for d in defaults]
        columns = "Default of", "In the worst", "In all"
        yield Table(columns, rows, name=f"{measure}, defaults in common")
    if moves := tail["market"][:_MOST_IN_COMMON]:
        rows = [
            [_factor(m), _level(m, "today"), _level(m, "level"), Number(m["deviations"], 1)]
            for m in moves
        ]
        headings = "Market", "Today", "Mean in the worst", "Standard deviations"
        yield Table(headings, rows, name=f"{measure}, market in common")


def _level(move: Document, key: str) -> Cell:
    return (
        Rate(move[key], "bp") if _is_rate(move) else Number(move[key], 4 if move[key] < 100 else 1)
    )
