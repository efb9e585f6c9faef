"""The balance sheet and the dividend under given shocks, beside the base."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from engine.options import Options
from engine.results import standard_error
from engine.risk.factors import quotes_of
from ledger.events import EVENT_TYPES
from ledger.money import as_decimal, rounded_units
from ledger.standing import HEADLINE
from ledger.stress.outcomes import Outcome, Stressed, stress
from ledger.stress.scenarios import BASE, DEFAULTS, EVERY, LEVELS, Scenario
from ledger.subject import Subject
from reports import stress_clearing
from reports.documents import BALANCE_SHEET, Document, amounts, balance_sheet, flags
from reports.layout import (
    MOST_BARS,
    Answer,
    Cell,
    Chart,
    Flag,
    Footnote,
    Heading,
    Limit,
    Number,
    Part,
    Rate,
    Row,
    Series,
    Table,
    rounded,
    whole,
)

TITLE = "Stress test"
_ABREAST, _MOST_CLIENTS = 5, 8
_ERRORS = {"cet1": "ca", "rm": "kva", "ec": "ec"}
"""The estimate behind each change. Only the reserves bring noise into CET1."""
_CAPITAL = {
    "cet1": "CET1",
    "rm": "  Risk margin (RM)",
    "scr": "  Shareholder capital at risk (SCR)",
    "uc": "  Uninvested capital (UC)",
    "ec": "Economic capital (EC)",
}
_SHOCKED = {
    "rate": "{} rates",
    "fx": "{} FX rate",
    "asset": "{} price",
    "credit_spread": "{} spread",
    "own_spread": "The bank's spread",
    "rate_volatility": "{} rate volatility",
    "fx_volatility": "{} FX volatility",
    "asset_volatility": "{} volatility",
    "credit_volatility": "{} spread volatility",
}
_ALL = {
    "rate": "All rates",
    "fx": "All foreign currencies",
    "asset": "All asset prices",
    "credit_spread": "All spreads but the bank's",
    "rate_volatility": "All rate volatilities",
    "fx_volatility": "All FX volatilities",
    "asset_volatility": "All asset volatilities",
    "credit_volatility": "All spread volatilities",
}


def figures(
    subject: Subject, *, scenarios: Sequence[Scenario], notices: Sequence[str], options: Options
) -> Document:
    base, stressed = stress(subject, scenarios, options)
    own = (f"{s.plan.scenario.name}: {notice}" for s in stressed for notice in s.plan.notices)
    return {
        "base": _outcome(base),
        "scenarios": [_scenario(each, base) for each in stressed],
        "notices": [*notices, *flags(base.books.standing()), *own],
    }


def _outcome(outcome: Outcome) -> Document:
    standing, ahead = outcome.books.standing(), outcome.run_off
    held, policy = amounts(outcome.books.balances, standing.currency), ahead.sustainable
    calls = rounded_units(outcome.variation_calls, standing.currency)
    return {
        **amounts({name: getattr(standing, name) for name in HEADLINE}, standing.currency),
        "binding_limit": standing.binding_limit,
        "balance_sheet": balance_sheet(held),
        "accounts": held,
        "variation_calls": as_decimal(calls, standing.currency),
        "services": stress_clearing.services(outcome),
        "sustainable": {
            "within_a_year": float(np.interp(1, ahead.years, policy.dividends.mean)),
            "in_all": policy.dividends.mean[-1],
            "in_all_quantiles": {"0.05": policy.dividends.quantiles[0.05][-1]},
            "capital_impaired_in_a_year": float(np.interp(1, ahead.years, policy.capital_impaired)),
            "years": ahead.years,
            "paid": policy.dividends.mean,
        },
    }


def _scenario(stressed: Stressed, base: Outcome) -> Document:
    plan, events, outcome = stressed
    now, before = outcome.valuation.batches, base.valuation.batches
    types = {kind: name for name, kind in EVENT_TYPES.items()}
    return {
        "name": plan.scenario.name,
        "shocks": [row.terms.model_dump(exclude={"scenario"}) for row in plan.scenario.rows],
        "quotes": list(_quotes(stressed)),
        "defaults": [default._asdict() for default in plan.defaults],
        "waterfalls": stress_clearing.waterfalls(events, outcome),
        "events": [
            {"type": types[type(e)], **e.model_dump(mode="json", exclude_none=True, exclude={"id"})}
            for e in events
        ],
        **_outcome(outcome),
        "standard_errors": {
            name: standard_error(np.subtract(now[figure], before[figure]).tolist())
            for name, figure in _ERRORS.items()
        },
    }


def _quotes(stressed: Stressed) -> Iterator[Document]:
    plan = stressed.plan
    for factor in plan.factors:
        before = {("hazard_scale", None): 1.0, **quotes_of(factor, plan.as_quoted)}
        for (field, tenor), after in quotes_of(factor, plan.after).items():
            if after != (base := before.get((field, tenor), 0.0)):
                quote = "volatility" if field == "volatilities" else field.removesuffix("s")
                named = {"factor": factor, "quote": quote, "tenor": tenor}
                yield named | {"base": base, "stressed": after}


def layout(document: Document) -> Iterator[Part]:
    base, scenarios = document["base"] | {"name": BASE}, document["scenarios"]
    ranked = sorted(scenarios, key=lambda scenario: scenario["cet1"])
    yield from _answer(base, ranked)
    columns = "Change in CET1", "CET1", "Uninvested", "Borrowing", "Margin due"
    rows = [_summary(case, base) for case in (base, *ranked)]
    yield Table(("Scenario", *columns, "Distributable", "Sustainable"), rows, name="Summary")
    yield Footnote(
        "Margin due is the variation margin that the bank has yet to pay, net. Distributable can "
        "be paid now. Sustainable adds what can be expected within a year, if the book runs off "
        "with its risk margin held back."
    )
    yield from _charts(base, ranked[:MOST_BARS])
    yield Heading("The shocks")
    rows = [
        [None if at else scenario["name"], text]
        for scenario in ranked
        for at, text in enumerate(_described(scenario))
    ]
    yield Table(("Scenario", "What happens"), rows, labels=2, name="Shocks")
    if len(scenarios) == 1 and ranked[0]["quotes"]:
        rows = [_quote_row(quote) for quote in ranked[0]["quotes"]]
        yield Table(("Factor", "Quote", "Tenor", BASE, "Stressed"), rows, labels=3, name="Quotes")
    yield from stress_clearing.layout(base, ranked)
    for first in range(0, len(ranked), _ABREAST):
        shown = ranked[first : first + _ABREAST]
        part = f", scenarios {first + 1} to {first + len(shown)}" * (len(ranked) > _ABREAST)
        yield Heading(f"The balance sheet and the dividend{part}")
        yield from _side_by_side([base, *shown])
    yield Footnote(
        "The shocks strike at once, before any margin is called. The clean desks' hedges are taken "
        "to hold. Gains on the bank's own credit are outside CET1, and are never paid out. "
        "Amounts are rounded one by one, and limits on the dividend are rounded down."
    )


def _answer(base: Document, ranked: Sequence[Document]) -> Iterator[Part]:
    worst, several = ranked[0], len(ranked) > 1
    change, name = worst["cet1"] - base["cet1"], worst["name"]
    if not change:
        effect = f"leaves CET1 at {rounded(worst['cet1'])}"
    else:
        verb = "lowers" if change < 0 else "raises"
        effect = f"{verb} CET1 by {rounded(abs(change))}, to {rounded(worst['cet1'])}"
    subject = f"The worst of {len(ranked)} scenarios, {name}," if several else f"Scenario {name}"
    payable, before = (
        rounded(Limit(case["distributable"])) if case["distributable"] else "nothing"
        for case in (worst, base)
    )
    against = "as" if payable == before else f"against {before}"
    yield Answer(f"{subject} {effect}. Then {payable} can be paid out, {against} in the base.")
    for scenario in ranked:
        if scenario["uc"] < 0:
            short = whole(-scenario["uc"])
            yield Flag(f"{scenario['name']}: CET1 is {short} short of the capital at risk.")
        if (cash := scenario["balance_sheet"]["assets"]["cash"]) < 0:
            yield Flag(
                f"{scenario['name']}: cash is overdrawn by {whole(-cash)}, "
                "which must be raised on top of the borrowing."
            )


def _summary(case: Document, base: Document) -> Row:
    return [
        case["name"],
        None if case is base else case["cet1"] - base["cet1"],
        case["cet1"],
        Limit(case["uc"]),
        case["balance_sheet"]["liabilities"]["borrowing"],
        -case["variation_calls"],
        Limit(case["distributable"]),
        case["sustainable"]["within_a_year"],
    ]


def _charts(base: Document, ranked: Sequence[Document]) -> Iterator[Chart]:
    changes = [
        Series(label, [scenario[key] - base[key] for scenario in ranked])
        for key, label in (("cet1", "CET1"), ("uc", "Uninvested capital"))
    ]
    yield Chart("bars", "Change in capital", "Scenario", [s["name"] for s in ranked], changes)
    cases = [base, *ranked]
    dividends = [
        Series("Distributable now", [Limit(case["distributable"]) for case in cases]),
        Series("Sustainable within a year", [c["sustainable"]["within_a_year"] for c in cases]),
    ]
    yield Chart("bars", "The dividend", "Scenario", [case["name"] for case in cases], dividends)


def _described(scenario: Document) -> list[str]:
    moves = [_move(shock) for shock in scenario["shocks"] if shock["shock"] not in DEFAULTS]
    defaults = [
        f"{client} defaults" + ("" if recovery is None else f", with {recovery * 100:g}% recovered")
        for client, recovery in (own.values() for own in scenario["defaults"])
    ]
    if len(defaults) > _MOST_CLIENTS:
        defaults = [f"{len(defaults):,} names default"]
    return [*moves, *defaults] or ["Nothing"]


def _move(shock: Document) -> str:
    kind, by = shock["shock"], shock["by"]
    what = _ALL[kind] if shock["name"] == EVERY else _SHOCKED[kind].format(shock["name"])
    if by is None:
        size = f"x{shock['times']:g}"
    elif kind in LEVELS:
        size = f"{by * 100:+g}%"
    elif kind.endswith("volatility") and kind != "rate_volatility":
        size = f"{by * 100:+g} points"
    else:
        size = f"{by * 1e4:+g} bp"
    return f"{what} at {shock['tenor']} {size}" if shock["tenor"] else f"{what} {size}"


def _quote_row(quote: Document) -> Row:
    factor, field = quote["factor"], quote["quote"]

    def cell(value: float) -> Cell:
        if factor.startswith(("fx:", "asset:")) or field == "hazard_scale":
            return Number(value, 4)
        return Rate(
            value, "bp" if factor.startswith(("rate", "credit", "volatility:rate")) else "%"
        )

    return [factor, field, quote["tenor"], cell(quote["base"]), cell(quote["stressed"])]


def _side_by_side(cases: Sequence[Document]) -> Iterator[Table]:
    """With the change, if there is one scenario."""
    compared = len(cases) == 2
    names = [*(case["name"] for case in cases), *["Change"] * compared]

    def row(label: str, *path: str, form: Callable[[Decimal], Cell] = lambda x: x) -> Row:
        values: list[Any] = list(cases)
        for key in path:
            values = [value[key] for value in values]
        return [label, *map(form, values), *[values[-1] - values[0]] * compared]

    rows: list[Row] = []
    for side, lines in BALANCE_SHEET.items():
        own = (row(f"  {label}", "balance_sheet", side, k) for k, (label, _) in lines.items())
        rows += [row(side.capitalize(), "balance_sheet", side, "total")]
        rows += [line for line in own if any(line[1:])]
    yield Table(("Balance sheet", *names), rows)

    rows = [row(label, key) for key, label in _CAPITAL.items()]
    errors = [case["standard_errors"]["cet1"] for case in cases[1:]]
    rows.append(["Standard error of the change in CET1", None, *[None] * compared, *errors])
    yield Table(("Capital", *names), rows)

    impaired = [Rate(case["sustainable"]["capital_impaired_in_a_year"]) for case in cases]
    rows = [
        row("Distributable now", "distributable", form=Limit),
        row("  Retained earnings (first limit)", "retained", form=Limit),
        row("  Uninvested capital (second limit)", "uc", form=Limit),
        row("Sustainable, expected within a year", "sustainable", "within_a_year"),
        row("Sustainable, expected in all", "sustainable", "in_all"),
        row("  5% quantile", "sustainable", "in_all_quantiles", "0.05"),
        ["Chance of CET1 below paid-in capital in a year", *impaired, *[None] * compared],
    ]
    yield Table(("Dividend", *names), rows)
