"""The charts of a projected run-off, which more than one report shows."""

from collections.abc import Iterator

from reports.documents import Document
from reports.layout import Band, Chart, Number, Rate, Series

_FANS = {"98% range": ("0.01", "0.99"), "90% range": ("0.05", "0.95")}
_YEARS = "Years from now"


def charts(ahead: Document) -> Iterator[Chart]:
    years = [Number(year, 2) for year in ahead["years"]]
    held, paid_out = (ahead["policies"][key] for key in ("sustainable", "day_one"))

    def fan(title: str, band: Document, *others: Series) -> Chart:
        bands = [
            Band(name, *(Series(f"{float(q):.0%} quantile", band["quantiles"][q]) for q in edges))
            for name, edges in _FANS.items()
        ]
        return Chart("lines", title, _YEARS, years, [Series("Mean", band["mean"]), *others], bands)

    hurdle = Series("Hurdle", ahead["hurdle"]["mean"], "dashed")
    yield fan("Earned from now on", ahead["earned"], hurdle)
    yield fan("Dividends paid from now on", held["dividends"])
    yield fan("Risk margin still held", ahead["rm"])
    yield fan("Economic capital needed", ahead["ec"])
    yield fan("Core capital (CET1)", held["cet1"])
    chances = [
        Series(name, [Rate(chance) for chance in policy["capital_impaired"]])
        for name, policy in (("Risk margin held", held), ("Paid out today", paid_out))
    ]
    yield Chart("lines", "Chance of CET1 below paid-in capital", _YEARS, years, chances)
