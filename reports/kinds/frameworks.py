"""The booked XVAs beside those that other frameworks would give for the same book."""

import math
from collections.abc import Iterator

from engine.allocation import allocate
from engine.clearing.terms import client_account
from engine.hurdle import CapitalProfile
from engine.measures import ExposureMeasures, exposure_measures
from engine.options import Options
from engine.valuation import value_portfolio
from ledger.history import History
from reports.documents import Document
from reports.layout import (
    Answer,
    Chart,
    Number,
    Part,
    Row,
    Series,
    Table,
    round_dates,
    whole,
)

TITLE = "Frameworks side by side"
COVERS_A_PERIOD = False

_PFE_LEVEL = 0.95
_MOST_PROFILES = 5
_NO_EXPOSURE = ExposureMeasures(0.0, 0.0, [], [], [], [])
_FUNDING = {"fva": "Booked FVA", "fca": "FCA", "fba": "FBA", "symmetric_fva": "Symmetric FVA"}
_CREDIT = {
    "cva": "Booked CVA",
    "ftd_cva": "First-to-default CVA",
    "ftd_dva": "First-to-default DVA",
    "bilateral_cva": "Bilateral CVA",
}


def figures(history: History, options: Options) -> Document:
    portfolio = history.portfolio
    valuation = value_portfolio(portfolio, options=options)
    shares = allocate(portfolio, options=options).netting_sets
    measures = exposure_measures(portfolio, pfe_level=_PFE_LEVEL, options=options)
    sets: dict[str, Document] = {}
    mirrors = {client_account(service) for service in portfolio.services}
    for name, own in valuation.netting_sets.items():
        if name in mirrors and not (own.cva or own.ftd_dva):
            continue
        exposure = measures.get(name, _NO_EXPOSURE)
        sets[name] = {
            "fva": shares[name].fva,
            "fca": exposure.fca,
            "fba": exposure.fba,
            "symmetric_fva": exposure.fca - exposure.fba,
            "cva": own.cva,
            "ftd_cva": own.ftd_cva,
            "ftd_dva": own.ftd_dva,
            "bilateral_cva": own.ftd_cva - own.ftd_dva,
            "profiles": {
                key: list(getattr(exposure, key)) for key in ("years", "epe", "ene", "pfe")
            },
        }
    years, ec = (valuation.profiles[key] for key in ("years", "ec"))
    capital = CapitalProfile(years, ec, valuation.kva, portfolio.hurdle_rate)
    return {
        **{key: math.fsum(own[key] for own in sets.values()) for key in _FUNDING | _CREDIT},
        **{key: getattr(valuation, key) for key in ("fva_rc_only", "fva_gross", "mva", "kva")},
        "ccva": valuation.ccva,
        "kva_as_liability": capital.kva_as_liability(),
        "pfe_level": _PFE_LEVEL,
        "netting_sets": sets,
    }


def layout(document: Document) -> Iterator[Part]:
    comparisons = (
        ("CVA", "cva", "ftd_cva", "Only if the client defaults first"),
        (None, None, "bilateral_cva", "The same, less first-to-default DVA"),
        ("FVA", "fva", "fva_rc_only", "Capital funds nothing"),
        (None, None, "fva_gross", "Neither capital nor reserves fund anything"),
        (None, None, "fca", "FCA: each netting set is funded alone"),
        (None, None, "symmetric_fva", "Symmetric: FCA less FBA"),
        ("KVA", "kva", "kva_as_liability", "As a liability, which absorbs no loss"),
    )
    rows: list[Row] = [
        [name, words, document[ours] if ours else None, document[theirs]]
        for name, ours, theirs, words in comparisons
    ]
    yield Answer(
        f"The books hold a CVA of {whole(document['cva'])}, an FVA of {whole(document['fva'])} "
        f"and a KVA of {whole(document['kva'])}."
    )
    yield Table(("Figure", "Other framework", "Booked", "Other"), rows, labels=2, name="Frameworks")
    if document["ccva"]:
        yield (
            f"The CVA holds {whole(document['ccva'])} of cleared CVA. The bank's accounts at a CCP "
            "have no FCA, FBA or exposure profile."
        )
    sets = sorted(document["netting_sets"].items(), key=lambda item: -item[1]["cva"])
    for topic, columns in (("Credit", _CREDIT), ("Funding", _FUNDING)) if sets else ():
        booked = [Series("Book", [document[key] for key in columns])]
        yield Chart("bars", f"{topic}, by each measure", "Measure", [*columns.values()], booked)
        rows = [[name, *(own[key] for key in columns)] for name, own in sets]
        total = ["Book", *(document[key] for key in columns)]
        yield Table(("Netting set", *columns.values()), rows, total, name=topic)
    exposed = [(name, own["profiles"]) for name, own in sets if own["profiles"]["years"]]
    measures = {"epe": "EPE", "ene": "ENE", "pfe": f"PFE {document['pfe_level']:.0%}"}
    for name, profiles in exposed[:_MOST_PROFILES]:
        rows = [
            [horizon, *(profiles[key][at] for key in measures)]
            for at, horizon in round_dates(profiles["years"]).items()
        ]
        years = [Number(year, 2) for year in profiles["years"]]
        series = [Series(label, profiles[key]) for key, label in measures.items()]
        yield Chart("lines", f"Profile of {name}", "Years from now", years, series)
        yield Table((f"Exposure of {name}", *measures.values()), rows)
    if len(exposed) > _MOST_PROFILES:
        yield (
            f"These are the {_MOST_PROFILES} largest by CVA of {whole(len(exposed))}; "
            "--json has every profile."
        )
