"""The reserve that the members' losses need together, and each member's part of it."""

import math
from collections.abc import Iterator
from typing import Any

from reports.documents import Document
from reports.layout import (
    MOST_BARS,
    Answer,
    Cell,
    Chart,
    Flag,
    Footnote,
    Number,
    Part,
    Rate,
    Series,
    Table,
)

TITLE = "Shortfall allocation"
_DIGITS = 5
_LOSSES = {"quadratic": "quadratic", "l1": "ℓ1", "l2": "ℓ2", "exponential": "exponential"}


def layout(document: Document) -> Iterator[Part]:
    members = sorted(document["members"].items(), key=lambda item: -item[1]["amount"])
    size = max(abs(own[key]) for _, own in members for key in ("amount", "mean_loss")) or 1
    decimals = min(max(_DIGITS - 1 - math.floor(math.log10(size)), 0), 12)

    def cell(key: str, value: Any) -> Cell:
        if key == "share":
            return Rate(value)
        if key == "scale_sensitivity":
            return Number(value / 100, decimals + 2 * bool(decimals))
        return Number(value, decimals)

    total = f"The members need {cell('amount', document['total'])} in all"
    columns = {"mean_loss": "Mean loss", "amount": "Amount"}
    if refused := document["shares_refused"]:
        yield Answer(f"{total}.")
        yield Flag(f"There are no shares. {refused}")
    else:
        name, most = members[0]
        yield Answer(f"{total}. The largest share is that of {name}, {Rate(most['share'])}.")
        columns["share"] = "Share"
    if any(round(own["leeway"], decimals) for _, own in members):
        columns["leeway"] = "Leeway"
    columns["scale_sensitivity"] = "If its losses grow 1%"
    if document["shock_sensitivity"] is not None:
        columns["shock_sensitivity"] = "Per unit of the shock"
    sums = [
        None if key == "leeway" else cell(key, sum(own[key] for _, own in members))
        for key in columns
    ]
    yield Table(
        ("Member", *columns.values()),
        [(name, *(cell(key, own[key]) for key in columns)) for name, own in members],
        total=("Total", *sums),
    )
    shown = members[:MOST_BARS]
    yield Chart(
        "bars",
        "Amounts and mean losses" if shown == members else "The largest amounts, and mean losses",
        "Member",
        [name for name, _ in shown],
        [
            Series(columns[key], [cell(key, own[key]) for _, own in shown])
            for key in ("amount", "mean_loss")
        ],
    )
    last = (
        "The last column is"
        if document["shock_sensitivity"] is None
        else "The last two columns are"
    )
    yield Footnote(f"{last} the change in the total, to first order.")
    if "leeway" in columns:
        yield Footnote("Leeway is how far an amount ranges over the splits that are equally good.")
    yield Footnote(_method(document))


def _method(document: Document) -> str:
    count = document["scenario_count"]
    law = f"{count:,} scenario{'s' * (count != 1)}" if count else "a Gaussian law"
    terms = ""
    if document["alpha"] is not None:
        terms = f" with alpha {document['alpha']:g} and unit {document['unit']:,.12g}"
    floor = ", and no amount below zero" * document["nonnegative"]
    return f"From {law}, by the {_LOSSES[document['loss']]} loss{terms}{floor}."
