"""The default fund by each sizing, and its shares by each allocation: figures and layout."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from engine.arrays import Floats
from engine.ccp.fund import SIZINGS, size_fund
from engine.ccp.terms import ClearingHouse, listed
from reports.ccp import amount, unit
from reports.ccp.margin import margin_terms, margin_words
from reports.documents import Document
from reports.layout import (
    MOST_BARS,
    Answer,
    Chart,
    Flag,
    Footnote,
    Heading,
    Number,
    Part,
    Rate,
    Row,
    Series,
    Table,
)

TITLE = "Default fund"

_SIZINGS = {
    "ec": "Economic capital",
    "cover_two": "Cover two",
    "emir": "EMIR minimum",
}
_ALLOCATIONS = {
    "initial_margin": "Initial margin",
    "decremental_capital": "Decremental capital",
    "decremental_kva": "Decremental KVA",
    "shortfall": "Shortfall",
}
_ERRORS = {
    "decremental_capital": "Capital ±",
    "decremental_kva": "KVA ±",
    "shortfall": "Shortfall ±",
}
"""Shares of initial margin are exact."""
_ROUGH = 0.05


def figures(
    house: ClearingHouse, allocations: Collection[str], alpha: float, paths: int, seed: int
) -> Document:
    found = size_fund(house, allocations, alpha, paths, seed)
    today, kva = found.sizes[0], found.kva
    return {
        "paths": paths,
        "seed": seed,
        **margin_terms(house.fund_margining),
        "es_level": house.fund.es_level,
        "alpha": alpha,
        "sizings": {
            key: {
                "fund": float(today.values[at]),
                "kva": float(kva.values[at]),
                "standard_errors": {"fund": float(today.errors[at]), "kva": float(kva.errors[at])},
            }
            for at, key in enumerate(SIZINGS)
        },
        "profiles": {
            "years": found.dates.tolist(),
            **_by_sizing(own.values for own in found.sizes),
            "standard_errors": _by_sizing(own.errors for own in found.sizes),
        },
        "allocations": {
            way: {
                name: {
                    "share": float(share),
                    "default_fund": float(share * today.values[SIZINGS.index("ec")]),
                    "standard_errors": {"share": float(error)},
                }
                for name, share, error in zip(house.names, own.values, own.errors, strict=True)
            }
            for way, own in found.shares.items()
        },
        "allocations_refused": {way: str(problem) for way, problem in found.refused.items()},
    }


def _by_sizing(by_date: Iterable[Floats]) -> Document:
    return dict(zip(SIZINGS, np.transpose(list(by_date)).tolist(), strict=True))


def layout(document: Document) -> Iterator[Part]:
    sizings, later = document["sizings"], document["profiles"]
    capital, error, cover_two, _, emir, _ = _cells(document, "fund")
    yield Answer(
        f"Sized by economic capital, the fund is {capital} ± {error}, and its KVA is "
        f"{amount(document, sizings['ec']['kva'])}. Cover two asks for {cover_two}, and the "
        f"EMIR minimum is {emir}."
    )
    if sizings["ec"]["fund"] < sizings["emir"]["fund"]:
        yield Flag(
            "Economic capital is below the EMIR minimum. If losses beyond margin come in far fewer "
            f"than {100 * (1 - document['es_level']):.6g}% of years, it will not cover one of them."
        )
    yield Heading("Size")
    columns = "Economic capital", "EC ±", "Cover two", "Cover ±", "EMIR minimum", "EMIR ±"
    years = [Number(year, 1) for year in later["years"]]
    series = [
        Series(label, [amount(document, size) for size in later[key]])
        for key, label in _SIZINGS.items()
    ]
    yield Chart(
        "lines", "The fund as the swap runs off", "Years", years, series, (), unit(document)
    )
    sizes = [at[key] for key in _SIZINGS for at in (later, later["standard_errors"])]
    rows = [[year, *(amount(document, own[n]) for own in sizes)] for n, year in enumerate(years)]
    yield Table(("Years", *columns), rows, labels=0, name="Size")
    yield Table(("Cost of the fund", *columns), [["KVA", *_cells(document, "kva")]])
    yield from _allocations(document, document["allocations"])
    yield Footnote(
        f"Economic capital is the {100 * document['es_level']:g}% expected shortfall of a year's "
        f"losses beyond margin and changes in CVA. {margin_words(document)} Cover two and the "
        "EMIR minimum are from exposures at default (EAD), not from stress tests."
    )
    yield Footnote(
        "Later sizes are seen from today, in the money of their date. Each ± is a standard error."
    )


def _cells(document: Document, figure: str) -> Row:
    sizings = (document["sizings"][key] for key in _SIZINGS)
    return [amount(document, at[figure]) for own in sizings for at in (own, own["standard_errors"])]


def _allocations(document: Document, ways: Mapping[str, Document]) -> Iterator[Part]:
    yield Heading("Allocation")
    labels, names = [_ALLOCATIONS[way] for way in ways], list(next(iter(ways.values())))
    yield from map(Flag, document["allocations_refused"].values())
    for way, own in ways.items():
        yield from map(Flag, _warnings(way, own))
    largest = sorted(names, key=lambda name: -max(abs(own[name]["share"]) for own in ways.values()))
    series = [
        Series(label, [Rate(own[name]["share"]) for name in largest[:MOST_BARS]])
        for label, own in zip(labels, ways.values(), strict=True)
    ]
    title = "Shares of the fund" if len(names) <= MOST_BARS else "The largest shares of the fund"
    yield Chart("bars", title, "Member", largest[:MOST_BARS], series)
    columns = [column for way in ways for column in (_ALLOCATIONS[way], _ERRORS.get(way)) if column]
    rows = [
        [name, *(cell for way, own in ways.items() for cell in _share(way, own[name]))]
        for name in names
    ]
    yield Table(("Share of", *columns), rows, name="Shares")
    rows = [
        [name, *(amount(document, own[name]["default_fund"]) for own in ways.values())]
        for name in names
    ]
    total = ["All", *[amount(document, document["sizings"]["ec"]["fund"])] * len(ways)]
    yield Table(("Contribution of", *labels), rows, total, name="Contributions")
    if "shortfall" in ways:
        yield Footnote(
            "The shortfall's split leaves the least mean square of losses beyond the members' own "
            f"contributions, none of them negative. Joint losses weigh {document['alpha']:g}."
        )


def _warnings(way: str, members: Document) -> Iterator[str]:
    label, shares = _ALLOCATIONS[way], {name: own["share"] for name, own in members.items()}
    if negative := [name for name, share in shares.items() if share < 0]:
        lowest = Rate(min(shares.values()), decimals=2)
        yield f"{label} gives a negative share to {listed(negative)}. The lowest is {lowest}."
    if way == "shortfall" and (spared := [name for name, share in shares.items() if not share]):
        yield (
            f"Shortfall asks nothing of {listed(spared)}. It puts each part of the fund where it "
            "covers the most expected loss. If the fund is small beside what one default costs, "
            "the riskiest members pay it all, even if others are nearly as risky."
        )
    if (error := max(own["standard_errors"]["share"] for own in members.values())) > _ROUGH:
        yield f"{label} has a share with a standard error of {Rate(error)}. Raise --paths."


def _share(way: str, own: Document) -> Row:
    shown = (own, own["standard_errors"]) if way in _ERRORS else (own,)
    return [Rate(at["share"], decimals=2) for at in shown]
