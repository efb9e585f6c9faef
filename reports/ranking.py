"""Clients ranked by the return on capital that their prices pay."""

from collections.abc import Container, Iterator, Mapping
from decimal import Decimal

from reports.documents import Document
from reports.layout import Chart, Footnote, Number, Part, Rate, Row, Series, Table

_AT_EACH_END = 8
_UNRANKED = {
    "above_capital": "Price exceeds its capital",
    "releases_capital": "Adds no capital, or releases it",
    "below_cost": "Price did not cover the reserves",
    "ccp": "A CCP, not a client",
}


def ranked(
    charged: Mapping[str, Document],
    netting_sets: Mapping[str, Document],
    services: Container[str],
    zero: Decimal,
) -> list[Document]:
    """From the hurdle report's clients and the allocation's netting sets. The best come first."""
    held = {name: {"ca": zero, "rm": zero} for name in charged}
    for own in netting_sets.values():
        if own["ca"] or own["kva"]:
            sums = held.setdefault(own["counterparty"], {"ca": zero, "rm": zero})
            sums["ca"] += own["ca"]
            sums["rm"] += own["kva"]
    clients: list[Document] = []
    for name in sorted(held):
        # A CCP holds reserves for the clients' deals, even if the bank has none of its own there.
        price = charged.get(name, {"charged": zero, "kva": zero})
        unranked = "ccp" if name in services else _why_unranked(price)
        clients.append(
            {
                "counterparty": name,
                "rank": None,
                "return_on_capital": price["implied_hurdle_rate"] if not unranked else None,
                "unranked": unranked,
                **{key: price[key] for key in ("charged", "kva")},
                **held[name],
            }
        )
    order = [None, *_UNRANKED]
    clients.sort(
        key=lambda c: (order.index(c["unranked"]), -(c["return_on_capital"] or 0), -c["rm"])
    )
    return [c | {"rank": None if c["unranked"] else at} for at, c in enumerate(clients, 1)]


def _why_unranked(price: Document) -> str | None:
    # On capital that is released, a higher rate is a cost, so it cannot be ranked with returns.
    if price["kva"] <= 0:
        return "below_cost" if price["charged"] < price["kva"] == 0 else "releases_capital"
    if price["implied_hurdle_rate"] is None:
        return "below_cost" if price["charged"] < 0 else "above_capital"
    return None


def layout(clients: list[Document], hurdle_rate: float) -> Iterator[Part]:
    if not clients:
        yield "No client has dealt yet."
        return
    rated = [client for client in clients if client["rank"]]
    if rated:
        best, worst = (
            f"{c['counterparty']} pays the {word}, {Rate(c['return_on_capital'])} a year"
            for c, word in ((rated[0], "most"), (rated[-1], "least"))
        )
        yield f"{best}{f'; {worst}' * (len(rated) > 1)}. The hurdle rate is {Rate(hurdle_rate)}."
    if len(rated) > 1:
        title = "Return on capital, as priced"
        if len(rated) > 2 * _AT_EACH_END:
            rated = [*rated[:_AT_EACH_END], *rated[-_AT_EACH_END:]]
            title += f": the {_AT_EACH_END} best and the {_AT_EACH_END} worst"
        returns = Series("Return on capital", [Rate(c["return_on_capital"]) for c in rated])
        hurdle = Series("Hurdle rate", [Rate(hurdle_rate)] * len(rated), "dashed")
        yield Chart("bars", title, "Client", [c["counterparty"] for c in rated], [returns, hurdle])
    rows: list[Row] = [
        [
            c["counterparty"],
            _UNRANKED.get(c["unranked"]),
            Number(c["rank"]) if c["rank"] else None,
            Rate(c["return_on_capital"]) if c["rank"] else None,
            *(c[key] for key in ("charged", "kva", "rm")),
        ]
        for c in clients
    ]
    columns = ["Client", "Not ranked because", "Rank", "Return"]
    columns += ["Charged", "Cost of capital", "Risk margin left"]
    total: Row = ["All clients", None, None, None]
    total = [*total, *(sum(c[key] for c in clients) for key in ("charged", "kva", "rm"))]
    yield Table(columns, rows, total, labels=2, name="Clients")
    yield Footnote(
        "Return on capital is the yearly rate that the prices of all a client's deals pay on the "
        "capital that they put at risk over their lives. Later market moves and defaults are not "
        "in it. Charged is the price beyond the reserves."
    )
