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
_CLEARED = {"ccva": "CCVA", "cmva": "CMVA"}
_COLUMNS, _CLEARED_COLUMNS = (
    [column for label in own.values() for column in (label, f"{label} ±")]
    for own in (_FIGURES, _CLEARED)
)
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
    base, keys = risk.base, _XVAS | _CLEARED
    return {
        "base": {key: getattr(base, key) for key in keys}
        | {"standard_errors": {key: base.standard_errors[key] for key in keys}},
        "sensitivities": {name: _sensitivity(own) for name, own in risk.sensitivities.items()},
        "jumps_to_default": {name: _change(own) for name, own in risk.jumps.items()},
        "unused_factors": risk.unused,
        "members": risk.members,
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
    moves, jumps = document["sensitivities"], _worst_first(document["jumps_to_default"])
    yield from _answer(moves, jumps)
    base, shown = document["base"], _XVAS | _CLEARED if document["members"] else _XVAS
    rows = [["Value", *map(base.get, shown)], ["±", *map(base["standard_errors"].get, shown)]]
    yield Table(("Before any move", *shown.values()), rows)
    if moves:
        yield from _sensitivities(moves)
    if split := {name: own for name, own in moves.items() if own["tenors"]}:
        yield Heading("By tenor")
        for name, own in split.items():
            rows = [[pillar, *_cells(part)] for pillar, part in own["tenors"].items()]
            yield Table((f"{name}, per {_size(1, own)}", *_COLUMNS), rows, ["All", *_cells(own)])
    if jumps:
        yield from _jumps(jumps)
    if document["members"]:
        yield from _cleared(moves, jumps, document["members"])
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


def _cleared(
    moves: Mapping[str, Document], jumps: Mapping[str, Document], members: Mapping[str, list[str]]
) -> Iterator[Part]:
    def reaching(changes: Mapping[str, Document]) -> list[tuple[str, Document]]:
        return [(name, own) for name, own in changes.items() if any(map(own.get, _CLEARED))]

    def services(name: str) -> str | None:
        return ", ".join(service for service, own in members.items() if name in own) or None

    yield Heading("Clearing")
    yield "CCVA and CMVA are the cleared parts of CVA and MVA. All the figures above include them."
    ranked = sorted(reaching(moves), key=lambda m: -abs(m[1]["ccva"] + m[1]["cmva"]) * m[1]["bump"])
    if rows := [[name, _size(1, own), *_cells(own, _CLEARED)] for name, own in ranked]:
        yield Table(("Factor", "Per", *_CLEARED_COLUMNS), rows, labels=2, name="Cleared parts")
    if rows := [[name, services(name), *_cells(own, _CLEARED)] for name, own in reaching(jumps)]:
        columns = "Default of", "Member of", *_CLEARED_COLUMNS
        yield Table(columns, rows, labels=2, name="Cleared parts of defaults")
    if any(map(services, jumps)):
        yield (
            "After a member's default, CCVA holds the bank's expected share of what the waterfall "
            "leaves. The market is today's, so the member's margin covers nearly all. xva stress "
            "shows a default in a shocked market."
        )


def _worst_first(jumps: Mapping[str, Document]) -> dict[str, Document]:
    return dict(sorted(jumps.items(), key=lambda item: item[1]["cet1"]))


def _cells(change: Document, keys: Mapping[str, str] = _FIGURES) -> Row:
    return [at[key] for key in keys for at in (change, change["standard_errors"])]


def _cet1(change: Document | None) -> Row:
    return [change["cet1"], change["standard_errors"]["cet1"]] if change else [None, None]


def _size(units: int, sensitivity: Document) -> str:
    return f"{units}{_UNITS[sensitivity['unit']]}"
