"""Sensitivities and jumps to default: their figures, and their layout."""

from collections.abc import Iterator, Mapping

from engine.risk.bumps import scale_of
from engine.risk.revaluing import Change
from engine.risk.sensitivities import Sensitivity
from ledger.risk import Risk
from reports.documents import Document
from reports.layout import (
    MOST_BARS,
    Answer,
    Chart,
    Footnote,
    Heading,
    Part,
    Row,
    Series,
    Table,
    rounded,
)

TITLE = "Risk"

_XVAS = {"cva": "CVA", "fva": "FVA", "mva": "MVA", "kva": "KVA"}
_FIGURES = _XVAS | {"cet1": "CET1"}
_COLUMNS = [column for label in _FIGURES.values() for column in (label, f"{label} ±")]
_KINDS = {
    "Curves": ("rate:",),
    "FX rates": ("fx:",),
    "Equity prices": ("asset:",),
    "Credit spreads": ("credit:",),
    "Rate volatilities": ("volatility:rate:",),
    "Other volatilities": ("volatility:fx:", "volatility:asset:", "volatility:credit:"),
}
_UNITS = {"bp": " bp", "%": "%", "point": " point"}
_MOST_NAMED = 10


def figures(risk: Risk) -> Document:
    base = risk.base
    return {
        "base": {key: getattr(base, key) for key in _XVAS}
        | {"standard_errors": {key: base.standard_errors[key] for key in _XVAS}},
        "sensitivities": {name: _sensitivity(own) for name, own in risk.sensitivities.items()},
        "jump_to_default": {name: _change(own) for name, own in risk.jumps.items()},
        "unused_factors": risk.unused,
    }


def _change(change: Change) -> Document:
    return {**change.figures, "standard_errors": change.standard_errors}


def _sensitivity(own: Sensitivity) -> Document:
    bump = own.bump
    return {
        "unit": scale_of(bump.factor).unit,
        "bump": max(bump.up, bump.down),
        **_change(own.slope),
        "up": own.up and _change(own.up),
        "down": own.down and _change(own.down),
        "tenors": {pillar: _change(part) for pillar, part in own.tenors.items()},
    }


def layout(document: Document) -> Iterator[Part]:
    moves, jumps = document["sensitivities"], _worst_first(document["jump_to_default"])
    yield from _answer(moves, jumps)
    base = document["base"]
    rows = [["Value", *map(base.get, _XVAS)], ["±", *map(base["standard_errors"].get, _XVAS)]]
    yield Table(("Before any move", *_XVAS.values()), rows)
    if moves:
        yield from _sensitivities(moves)
    if split := {name: own for name, own in moves.items() if own["tenors"]}:
        yield Heading("By tenor")
        for name, own in split.items():
            rows = [[pillar, *_cells(part)] for pillar, part in own["tenors"].items()]
            yield Table((f"{name}, per {_size(1, own)}", *_COLUMNS), rows, ["All", *_cells(own)])
    if jumps:
        yield from _jumps(jumps)
    if unused := document["unused_factors"]:
        more = f" and {len(unused) - _MOST_NAMED:,} more" * (len(unused) > _MOST_NAMED)
        yield f"No live deal or margin depends on {', '.join(unused[:_MOST_NAMED])}{more}."
    yield Footnote(
        "A sensitivity is for a rise. Each ± is a standard error, of a difference on common paths."
    )
    yield Footnote(
        "CET1 falls as CVA, FVA and MVA rise. Clean values are hedged, and KVA is held within it."
    )


def _answer(moves: Mapping[str, Document], jumps: Mapping[str, Document]) -> Iterator[Part]:
    ways = [(own[w]["cet1"], n, w) for n, own in moves.items() for w in ("up", "down") if own[w]]
    sentences = []
    if ways and (worst := min(ways))[0] <= -0.5:
        loss, name, way = worst
        size = _size(moves[name]["bump"], moves[name])
        sentences.append(f"The costliest bump is {name} {way} {size}: {rounded(-loss)} of CET1.")
    for name, own in list(jumps.items())[:1]:
        if own["cet1"] <= -0.5:
            loss = rounded(-own["cet1"])
            sentences.append(f"The costliest default is that of {name}: {loss} of CET1.")
    nothing = "None of these moves lowers CET1." if moves or jumps else "Nothing is at risk here."
    yield Answer(" ".join(sentences) or nothing)


def _sensitivities(moves: Mapping[str, Document]) -> Iterator[Part]:
    yield Heading("Sensitivities")
    ranked = dict(sorted(moves.items(), key=lambda item: -abs(item[1]["cet1"] * item[1]["bump"])))
    for label, starts in _KINDS.items():
        if names := [name for name in ranked if name.startswith(starts)]:
            rows = [[name, *_cells(ranked[name])] for name in names]
            yield Table((f"{label}, per {_size(1, ranked[names[0]])}", *_COLUMNS), rows)

    yield Heading("CET1 as each bump would be booked")
    ways = {"up": "Up", "down": "Down"}
    if largest := [(n, own) for n, own in list(ranked.items())[:MOST_BARS] if own["cet1"]]:
        names = [f"{name}, {_size(own['bump'], own)}" for name, own in largest]
        series = [
            Series(label, [own[way] and own[way]["cet1"] for _, own in largest])
            for way, label in ways.items()
        ]
        yield Chart("bars", "Change in CET1, for the largest", "Bump", names, series)
    rows = [
        [name, _size(own["bump"], own), *(cell for way in ways for cell in _cet1(own[way]))]
        for name, own in ranked.items()
    ]
    columns = ("Factor", "Bump", "Up", "Up ±", "Down", "Down ±")
    yield Table(columns, rows, labels=2, name="CET1 as booked")
    if not all(own[way] for own in moves.values() for way in ways):
        yield (
            "A blank is a bump that the market does not allow, such as a spread or a volatility "
            "below zero. That sensitivity rests on the other way alone."
        )


def _jumps(jumps: Mapping[str, Document]) -> Iterator[Part]:
    yield Heading("Jump to default")
    worst = list(jumps.items())[:MOST_BARS]
    series = [Series(_FIGURES[key], [own[key] for _, own in worst]) for key in ("cet1", "kva")]
    yield Chart("bars", "Change on a default today", "Name", [name for name, _ in worst], series)
    yield Table(("Default of", *_COLUMNS), [[name, *_cells(own)] for name, own in jumps.items()])
    yield "After a default, CVA holds the loss that is expected at the close-out."


def _worst_first(jumps: Mapping[str, Document]) -> dict[str, Document]:
    return dict(sorted(jumps.items(), key=lambda item: item[1]["cet1"]))


def _cells(change: Document) -> Row:
    return [at[key] for key in _FIGURES for at in (change, change["standard_errors"])]


def _cet1(change: Document | None) -> Row:
    return [change["cet1"], change["standard_errors"]["cet1"]] if change else [None, None]


def _size(units: int, sensitivity: Document) -> str:
    return f"{units}{_UNITS[sensitivity['unit']]}"
