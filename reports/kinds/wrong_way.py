"""The part of each figure that is due to wrong-way risk, by cause and by client."""

from collections.abc import Iterator

from engine.options import Options
from engine.wrong_way import Estimate, Split, wrong_way_parts
from ledger.history import History
from reports.documents import Document
from reports.layout import (
    MOST_BARS,
    Answer,
    Chart,
    Flag,
    Footnote,
    Part,
    Rate,
    Row,
    Series,
    Table,
    whole,
)

TITLE = "Wrong-way risk"
COVERS_A_PERIOD = False

_FIGURES = {"cva": "CVA", "fva": "FVA", "mva": "MVA", "ec": "EC", "kva": "KVA", "dva": "DVA"}
_CAUSES = {
    "client_intensities": "Clients' intensities",
    "bank_intensity": "The bank's intensity",
    "jumps": "Jumps at default",
}
_MOST_NAMED = 5


def figures(history: History, options: Options) -> Document:
    parts = wrong_way_parts(history.portfolio, options)
    return {
        **_split(parts.book),
        "clients": {name: _split(own) for name, own in parts.clients.items()},
        "modelled": list(parts.modelled),
        "still_intensities": list(parts.still),
    }


def _split(split: Split) -> Document:
    def amounts(estimate: Estimate) -> Document:
        return {**estimate.figures, "standard_errors": estimate.standard_errors}

    return {
        "total": amounts(split.total),
        "independent": amounts(split.independent),
        "wrong_way": amounts(split.wrong_way),
        "causes": {cause: amounts(own) for cause, own in split.causes.items()},
    }


def layout(document: Document) -> Iterator[Part]:
    if not document["modelled"]:
        yield (
            "The model takes defaults to be independent of the market, so no figure holds "
            "wrong-way risk. To add it, give correlations with credit:NAME, or jumps_at_default, "
            "in model_set."
        )
        return
    due, base = document["wrong_way"], document["independent"]
    cva, fva, ec = (f"{_FIGURES[key]} by {due[key]:+z,.0f}" for key in ("cva", "fva", "ec"))
    yield Answer(f"Wrong-way risk changes {cva}, {fva} and {ec}.")
    if still := document["still_intensities"]:
        more = f" and {whole(len(still) - _MOST_NAMED)} more" * (len(still) > _MOST_NAMED)
        yield Flag(
            f"The correlations of {', '.join(still[:_MOST_NAMED])}{more} have no effect: an "
            "intensity does not move when its volatility, or its lowest hazard rate, is zero."
        )
    causes = {_CAUSES[cause]: document["causes"][cause] for cause in document["modelled"]}

    def row(label: str, amounts: Document) -> Row:
        return [label, *(amounts[key] for key in _FIGURES)]

    shares = [Rate(due[key] / base[key]) if base[key] >= 0.5 else None for key in _FIGURES]
    rows = [row("Independent defaults", base), row("Wrong-way risk", due)]
    total = row("Total", document["total"])
    yield Table(("Book", *_FIGURES.values()), rows, total)
    rows = [row(label, own) for label, own in causes.items()]
    rows += [row("All causes", due), ["Against independent", *shares]]
    yield Table(("By cause", *_FIGURES.values()), rows)
    series = [Series(label, [own[key] for key in _FIGURES]) for label, own in causes.items()]
    yield Chart("stack", "Wrong-way risk by cause", "Figure", [*_FIGURES.values()], series)
    estimates = (causes | {"All causes": due}).items()
    rows = [row(label, own["standard_errors"]) for label, own in estimates]
    yield Table(("Standard errors", *_FIGURES.values()), rows)
    if document["clients"]:
        yield from _clients(document)
    yield Footnote(
        "A cost that falls shows right-way risk. Causes are added in the order shown, on the same "
        "paths, so what two do together counts with the later one. FVA, EC and KVA net over the "
        "whole book, and are not split by client. Errors are standard errors."
    )


def _clients(document: Document) -> Iterator[Part]:
    ranked = sorted(document["clients"].items(), key=lambda item: -abs(item[1]["wrong_way"]["cva"]))
    # The bank's intensity is no part of CVA. The chart keeps it, so that the colours stay.
    causes = [cause for cause in document["modelled"] if cause != "bank_intensity"]
    if largest := [item for item in ranked[:MOST_BARS] if item[1]["wrong_way"]["cva"]]:
        series = [
            Series(_CAUSES[cause], [own["causes"][cause]["cva"] for _, own in largest])
            for cause in document["modelled"]
        ]
        yield Chart("stack", "Wrong-way CVA by client", "Client", [n for n, _ in largest], series)

    def cva(name: str, own: Document) -> Row:
        parts, due = (own["causes"][cause]["cva"] for cause in causes), own["wrong_way"]
        return [name, own["independent"]["cva"], *parts, due["cva"], due["standard_errors"]["cva"]]

    def others(name: str, own: Document) -> Row:
        due = own["wrong_way"]
        return [name, *(at[key] for key in ("mva", "dva") for at in (due, due["standard_errors"]))]

    columns = ["CVA by client", "Independent", *(_CAUSES[c] for c in causes), "All causes", "Error"]
    yield Table(columns, [cva(*item) for item in ranked], cva("Book", document))
    columns = ["All causes, by client", "MVA", "MVA's error", "DVA", "DVA's error"]
    yield Table(columns, [others(*item) for item in ranked], others("Book", document))
