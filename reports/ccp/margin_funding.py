"""Each member's CVA, and its MVA under two ways to fund margin: the figures, and their layout."""

from collections.abc import Iterator

from engine.ccp.margin_funding import lender_recoveries, margin_costs
from engine.ccp.terms import ClearingHouse
from reports.ccp import amount, unit
from reports.ccp.margin import margin_terms, margin_words
from reports.documents import Document
from reports.layout import MOST_BARS, Answer, Chart, Footnote, Number, Part, Rate, Series, Table

TITLE = "Funding of initial margin"

_AMOUNTS = {
    "initial_margin": "IM",
    "cva": "CVA",
    "mva_unsecured": "MVA, unsecured",
    "mva_lender": "MVA, lender",
    "saving": "Saving",
}


def figures(house: ClearingHouse) -> Document:
    costs = margin_costs(house)
    unsecured, lender = costs.mva["unsecured"], costs.mva["lender"]
    columns = costs.initial_margin, costs.cva, unsecured, lender, unsecured - lender
    amounts = dict(zip(_AMOUNTS, columns, strict=True))
    shown = {"position": house.positions, "lender_recovery": lender_recoveries(house), **amounts}
    return {
        **margin_terms(house.fund_margining),
        "total": {key: float(values.sum()) for key, values in amounts.items()},
        "members": {
            name: {key: float(values[at]) for key, values in shown.items()}
            for at, name in enumerate(house.names)
        },
    }


def layout(document: Document) -> Iterator[Part]:
    members, total = document["members"], document["total"]
    unsecured, lender, cva = (
        amount(document, total[k]) for k in ("mva_unsecured", "mva_lender", "cva")
    )
    yield Answer(
        f"Margin costs the members {unsecured} if they borrow it unsecured, and {lender} from a "
        f"specialist lender. Their defaults cost the CCP {cva}."
    )
    largest = sorted(members, key=lambda name: -members[name]["mva_unsecured"])[:MOST_BARS]
    series = [
        Series(_AMOUNTS[key], [amount(document, members[name][key]) for name in largest])
        for key in ("mva_unsecured", "mva_lender", "cva")
    ]
    title = "Costs by member" if len(largest) == len(members) else "The largest costs"
    yield Chart("bars", title, "Member", largest, series, y_title=unit(document))
    rows = [
        [
            name,
            Number(own["position"], 2),
            Rate(own["lender_recovery"]),
            *(amount(document, own[key]) for key in _AMOUNTS),
        ]
        for name, own in members.items()
    ]
    yield Table(
        ("Member", "Position", "Lender's recovery", *_AMOUNTS.values()),
        rows,
        ["All", None, None, *(amount(document, total[key]) for key in _AMOUNTS)],
    )
    yield Footnote(
        f"{margin_words(document)} CVA is the expected loss beyond it at the member's default. "
        "A specialist lender charges only for the margin that the default consumes."
    )
