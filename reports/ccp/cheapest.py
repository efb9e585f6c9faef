"""The cost of a new deal to all the members, by who takes it: the figures, and their layout."""

from collections.abc import Iterator

import numpy as np

from engine.ccp.cheapest import deal_costs
from engine.ccp.margin_funding import Funding
from engine.ccp.terms import ClearingHouse
from reports.ccp import amount, unit
from reports.ccp.margin import margin_terms, margin_words
from reports.documents import Document
from reports.layout import MOST_BARS, Answer, Chart, Flag, Footnote, Number, Part, Series, Table

TITLE = "The cheapest member for a deal"

_PARTS = {"cva": "CVA", "mva": "MVA", "kva": "KVA"}
_FUNDING = {"unsecured": "borrowed unsecured", "lender": "posted by a specialist lender"}


def figures(
    house: ClearingHouse, units: float, other_side: str, funding: Funding, paths: int, seed: int
) -> Document:
    costs = deal_costs(house, units, other_side, funding, paths, seed)
    simulated = {"kva": costs.kva, "ftp": costs.ftp, "above_cheapest": costs.above_cheapest}
    ranking = [
        {
            "member": costs.takers[at],
            "position": house.members[costs.takers[at]].position,
            "cva": float(costs.cva[at]),
            "mva": float(costs.mva[at]),
            **{key: float(own.values[at]) for key, own in simulated.items()},
            "standard_errors": {key: float(own.errors[at]) for key, own in simulated.items()},
        }
        for at in np.argsort(costs.ftp.values, kind="stable")
    ]
    return {
        "paths": paths,
        "seed": seed,
        **margin_terms(house.fund_margining),
        "es_level": house.fund.es_level,
        "units": units,
        "other_side": other_side,
        "funding": funding,
        "cheapest": ranking[0]["member"],
        "too_close_to_call": [
            own["member"]
            for own in ranking[1:]
            if own["above_cheapest"] <= 2 * own["standard_errors"]["above_cheapest"]
        ],
        "ranking": ranking,
    }


def layout(document: Document) -> Iterator[Part]:
    ranking, units = document["ranking"], document["units"]
    best = ranking[0]
    yield Answer(
        f"{best['member']} is the cheapest member to go {'long' if units > 0 else 'short'} "
        f"{abs(units):,.12g} unit{'s' * (abs(units) != 1)} against {document['other_side']}. "
        f"The members' costs would {'fall' if best['ftp'] < 0 else 'rise'} by "
        f"{amount(document, abs(best['ftp']))} ± "
        f"{amount(document, best['standard_errors']['ftp'])} in all."
    )
    if close := document["too_close_to_call"]:
        yield Flag(f"Within two standard errors of the cheapest: {', '.join(close)}.")
    shown = ranking[:MOST_BARS]
    series = [
        Series(label, [amount(document, own[key]) for own in shown])
        for key, label in _PARTS.items()
    ]
    names = [own["member"] for own in shown]
    title = "Change in all the members' costs, by who takes the deal"
    yield Chart("stack", title, "Taker", names, series, y_title=unit(document))
    rows = []
    for own in ranking:
        errors = own["standard_errors"]
        cells = [*map(own.get, (*_PARTS, "ftp")), errors["ftp"]]
        cells += [own["above_cheapest"], errors["above_cheapest"]]
        rows.append(
            [own["member"], Number(own["position"], 2), *(amount(document, c) for c in cells)]
        )
    columns = "Taker", "Position before", *_PARTS.values(), "FTP", "FTP ±", "Above the cheapest"
    yield Table((*columns, "Above ±"), rows)
    yield Footnote(
        "CVA, MVA and KVA are changes, summed over all the members, and FTP is their sum. "
        "Each ± is a standard error on common scenarios. Only KVA is simulated."
    )
    yield Footnote(f"{margin_words(document)} It is {_FUNDING[document['funding']]}.")
