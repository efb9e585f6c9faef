"""A member's costs, cleared and bilateral, laid out."""

from collections.abc import Iterator, Mapping

from reports.ccp import amount, unit
from reports.ccp.margin import margin_words
from reports.documents import Document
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
)

TITLE = "The cost of clearing"
_CHARGED = {"cva": "CVA", "mva": "MVA", "kva": "KVA", "mla": "Margin fee (MLA)"}
_LINES = _CHARGED | {"total": "Total", "dva": "DVA, not charged"}
_PER_UNIT = {"cleared": "per unit held", "bilateral": "per gross unit"}
_SIZING = {
    "cover_two": "the two largest EADs",
    "emir": "the largest EAD, or the next two if they are more",
}


def layout(document: Document) -> Iterator[Part]:
    ways = {way: document[way] for way in _PER_UNIT if document[way]}
    yield from _answer(document, ways)
    yield from _costs(document, ways)
    yield Heading("Across levels of initial margin")
    for way in ways:
        yield from _levels(document, way)
    yield from _cleared_today(document, document["today"]["cleared"])
    if "bilateral" in ways:
        yield from _bilateral_today(document, document["today"]["bilateral"])
    method = "± is one standard error" if document["paths"] else "The costs are by quadrature"
    yield Footnote(f"Margins, the fund and the CCP's equity are always at their targets. {method}.")


def _answer(document: Document, ways: Mapping[str, Document]) -> Iterator[Part]:
    totals = {way: amount(document, own["total"]) for way, own in ways.items()}
    text = f"{document['member']} pays {totals['cleared']} to clear"
    figures = [Figure(way.capitalize(), total, unit(document)) for way, total in totals.items()]
    if "bilateral" in ways:
        saving, error = document["saving"], document["standard_errors"]["saving"]
        verdict = f"clearing {'saves' if saving > 0 else 'adds'} {amount(document, abs(saving))}"
        if abs(saving) <= 2 * error:
            verdict = "the two cannot be told apart"
        text += f" and would pay {totals['bilateral']} bilaterally: {verdict}"
        figures.append(Figure("Saved by clearing", amount(document, saving), unit(document)))
    yield Answer(f"{text}.")
    yield KeyFigures(figures)


def _costs(document: Document, ways: Mapping[str, Document]) -> Iterator[Part]:
    yield Heading("Costs")
    columns: dict[str, Document] = {}
    for way, own in ways.items():
        columns[way.capitalize()] = own
        if document["paths"]:
            columns[f"{way.capitalize()} ±"] = own["standard_errors"]
    per_unit = {
        f"{way.capitalize()} {_PER_UNIT[way]}": own["per_unit"]
        for way, own in ways.items()
        if own["per_unit"]
    }
    columns |= per_unit
    rows = [
        [label, *(amount(document, own.get(key)) for own in columns.values())]
        for key, label in _LINES.items()
    ]
    yield Table(("Cost", *columns), rows)
    if "bilateral" not in ways:
        return
    ratio = (
        f", or {document['compression']:,.4g} for each unit held" if document["compression"] else ""
    )
    yield (
        f"{document['member']} holds a position of {document['position']:,.12g}. Bilaterally it "
        f"would face each other member's position: {document['gross_position']:,.12g} gross "
        f"units{ratio}."
    )
    yield _stack(document, "The whole position", {w.capitalize(): own for w, own in ways.items()})
    yield _stack(document, "One unit", per_unit)


def _stack(document: Document, title: str, bars: Mapping[str, Document]) -> Chart:
    series = [
        Series(label, [amount(document, own.get(key)) for own in bars.values()])
        for key, label in _CHARGED.items()
    ]
    return Chart("stack", title, "Traded", list(bars), series, y_title=unit(document))


def _levels(document: Document, way: str) -> Iterator[Part]:
    levels = [_level(own["im_level"]) for own in document["by_im_level"]]
    costs = [own[way] for own in document["by_im_level"]]
    columns = {
        label: [amount(document, own[key]) for own in costs]
        for key, label in _LINES.items()
        if key in costs[0]
    }
    name = way.capitalize()
    if len(levels) > 1:
        series = [Series(label, columns[label]) for label in _CHARGED.values() if label in columns]
        series.append(Series("Total", columns["Total"], "dashed"))
        yield Chart("lines", f"{name} costs", "IM level", levels, series, y_title=unit(document))
    if document["paths"]:
        columns["Total ±"] = [amount(document, own["standard_errors"]["total"]) for own in costs]
    if document[way]["per_unit"]:
        per_unit = [amount(document, own["per_unit"]["total"]) for own in costs]
        columns[f"Total {_PER_UNIT[way]}"] = per_unit
    rows = list(zip(map(str, levels), *columns.values(), strict=True))
    yield Table((f"{name}, at", *columns), rows, name=f"{name} by IM level")
    if len(levels) > 1:
        least = min(range(len(costs)), key=lambda at: costs[at]["total"])
        yield f"Of these levels, {levels[least]} gives the lowest {way} total."


def _cleared_today(document: Document, today: Document) -> Iterator[Part]:
    yield Heading("Margin, fund and capital today: cleared")
    yield _terms(today)
    keys = "initial_margin", "ead", "default_fund"
    rows = [
        [name, _position(own), *(amount(document, own[key]) for key in keys)]
        for name, own in _largest_first(today)
    ]
    total = ["All", None, *_sums(document, today, *keys)]
    yield Table(("Member", "Position", "IM", "EAD", "Fund contribution"), rows, total)
    lines = {
        "fund": f"Default fund: {_SIZING[today['fund_sizing']]}",
        "equity": "The CCP's equity in the waterfall",
        "k_ccp": "K_ccp = 20% × 8% × ΣEAD",
        "k_cm": "K_cm = contribution × max(K_ccp / (equity + fund), 8% × 2%)",
    }
    yield _capital(document, today, "Fund and capital", lines)


def _bilateral_today(document: Document, today: Document) -> Iterator[Part]:
    yield Heading("Margin and capital today: bilateral")
    yield _terms(today)
    keys = "im_received", "im_posted", "ead"
    rates = "default_probability", "default_weight", "cva_weight"
    rows = [
        [
            name,
            _position(own),
            *(amount(document, own[key]) for key in keys),
            *(Rate(own[key], decimals=2) for key in rates),
        ]
        for name, own in _largest_first(today)
    ]
    total = ["All", None, *_sums(document, today, *keys), None, None, None]
    columns = "Counterparty", "Position", "IM received", "IM posted", "EAD", "PD", "w", "v"
    yield Table(columns, rows, total)
    lines = {
        "k_ccr": "K_ccr = Σ w × EAD",
        "k_cva_exact": "K_cva = 2.33 √((Σy / 2)² + 0.75 Σy²)",
        "k_cva_shortcut": "K_cva by the shortcut = 2.33 Σy / 2",
    }
    lines[f"k_cva_{today['cva_capital']}"] += ", used in KVA"
    yield _capital(document, today, "Bilateral capital", lines)
    yield (
        "PD is the probability of default within a year, and w and v are the regulatory weights "
        "that follow from it. y is v × EAD × the years to maturity, discounted at 5%."
    )


def _terms(today: Document) -> str:
    return (
        f"{margin_words(today)} The exposure at default (EAD) is 1.4 times the effective expected "
        "loss beyond it, over the next year."
    )


def _capital(document: Document, today: Document, name: str, lines: Mapping[str, str]) -> Table:
    rows = [[label, amount(document, today[key])] for key, label in lines.items()]
    return Table((name, "Today"), rows)


def _sums(document: Document, today: Document, *keys: str) -> Row:
    return [amount(document, sum(own[key] for own in today["members"].values())) for key in keys]


def _largest_first(today: Document) -> list[tuple[str, Document]]:
    return sorted(today["members"].items(), key=lambda item: -item[1]["ead"])


def _position(member: Document) -> Cell:
    return Number(member["position"], 2)


def _level(level: float) -> Rate:
    return Rate(level, decimals=max(1, len(f"{level:.8f}".rstrip("0")) - 4))
