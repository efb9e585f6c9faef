"""For a board: the return, the dividend, capital, the run-off, who gained, and the clients."""

from collections.abc import Iterator
from decimal import Decimal

from engine.options import Options
from ledger.history import History
from ledger.money import as_decimal
from reports import proxies, ranking, run_off
from reports.documents import Document, amounts
from reports.kinds import allocation, balance_sheet, clearing, dividends, hurdle, wealth
from reports.layout import (
    Answer,
    Figure,
    Footnote,
    Heading,
    KeyFigures,
    Limit,
    Part,
    Rate,
    Row,
    Table,
    round_dates,
    rounded,
)

TITLE = "Management report"
COVERS_A_PERIOD = True
_CAPITAL = ("cet1", "rm", "scr", "uc", "ec", "rc", "paid_in")


def figures(history: History, options: Options) -> Document:
    standing = history.closing
    earned, moved = hurdle.performance(history), wealth.figures(history, options)
    held = {} if standing.sealed else allocation.figures(history, options)["netting_sets"]
    # A deal pays for capital over its whole life, so those of earlier periods count too.
    charged = hurdle.prices_charged(history.all_records(), standing.currency)["clients"]
    services = (history.state().setting if standing.sealed else history.portfolio).services.keys()
    clients = ranking.ranked(charged, held, services, as_decimal(0, standing.currency))
    del moved["events"]
    return {
        "sealed": standing.sealed,
        "hurdle": earned,
        "dividends": dividends.figures(history, options),
        "capital": amounts({key: getattr(standing, key) for key in _CAPITAL}, standing.currency),
        "clearing": None if standing.sealed else clearing.figures(history, options),
        "wealth": moved,
        "ranking": clients,
        "proxies": {} if standing.sealed else proxies.on_proxy(history.portfolio),
    }


def layout(document: Document) -> Iterator[Part]:
    yield from _summary(document)
    yield Heading("Return against the hurdle")
    yield from _return(document)
    yield Heading("The sustainable dividend")
    yield from _dividend(document)
    yield Heading("Capital")
    yield from _capital(document)
    if (cleared := document["clearing"]) and cleared["services"]:
        yield Heading("Central clearing")
        yield f"{clearing.summary(cleared)} The cleared CVA and MVA are part of the reserves."
        yield from clearing.awaited(cleared)
        yield clearing.by_service(cleared)
    if (ahead := document["dividends"]["run_off"]) and len(ahead["years"]) > 1:
        yield Heading("If the book runs off")
        yield from _run_off(document, ahead)
    yield Heading("Who gained")
    yield from _wealth(document)
    yield Heading("Clients by return on capital")
    yield from ranking.layout(document["ranking"], document["hurdle"]["hurdle_rate"])
    yield from proxies.notices(document["proxies"])
    yield Footnote(
        f"Amounts are in {document['currency']}. Each is rounded alone, so sums may differ. "
        "Limits on the dividend are rounded down."
    )


def _money(document: Document, amount: Decimal | float) -> str:
    return f"{document['currency']} {rounded(amount)}"


def _summary(document: Document) -> Iterator[Part]:
    earned, capital = document["hurdle"], document["capital"]
    payable, gap = Limit(document["dividends"]["distributable"]), earned["gap"]
    verdict = "Shareholders earned exactly their hurdle."
    if gap:
        side = "beat their hurdle" if gap > 0 else "fell short of their hurdle"
        verdict = f"Shareholders {side} by {_money(document, abs(gap))}."
    elif not earned["hurdle"]:
        verdict = "Nothing was earned, and no hurdle accrued."
    payout = f"A dividend of up to {_money(document, payable)}" if payable >= 1 else "No dividend"
    spare = _money(document, abs(capital["uc"]))
    cover = f"Capital is {spare} {'short of' if capital['uc'] < 0 else 'above'} what is at risk."
    if document["sealed"]:
        cover = "The bank has defaulted."
    yield Answer(f"{verdict} {payout} can be paid now. {cover}")
    rate = earned["earned_rate"]
    yield KeyFigures(
        [
            Figure("Earned", earned["earned"], f"Hurdle: {rounded(earned['hurdle'])}"),
            Figure(
                "Yearly return on capital",
                "Not yet known" if rate is None else Rate(rate),
                f"Hurdle rate: {Rate(earned['hurdle_rate'])}",
            ),
            Figure(
                "Can be paid now",
                payable,
                f"Already paid: {rounded(document['dividends']['paid'])}",
            ),
            Figure(
                "Core capital (CET1)",
                capital["cet1"],
                f"At risk: {rounded(capital['rm'] + capital['scr'])}",
            ),
        ]
    )


def _return(document: Document) -> Iterator[Part]:
    earned = document["hurdle"]
    yield (
        f"The hurdle is {Rate(earned['hurdle_rate'])} a year, over the risk-free rate, on the "
        f"capital that shareholders have at risk: {_money(document, earned['average_scr'])} on "
        f"average over {earned['days']:,} day{'s' * (earned['days'] != 1)}."
    )
    yield hurdle.bridge(earned, in_terminal=True)
    if earned["run_off_rate"] is not None:
        yield (
            "One period's return includes gains and losses that may not recur. Over the rest of "
            "the book's life, the risk margin and retained earnings can pay "
            f"{Rate(earned['run_off_rate'])} a year."
        )


def _dividend(document: Document) -> Iterator[Part]:
    paid, capital = document["dividends"], document["capital"]
    if document["sealed"]:
        yield "Nothing can be paid out: the bank has defaulted."
    else:
        yield (
            "A dividend is limited to the lower of retained earnings and uninvested capital. "
            f"The risk margin of {_money(document, capital['rm'])} is held back, "
            "and becomes payable as the risk runs off."
        )
    yield dividends.limits(paid, exact=False)


def _capital(document: Document) -> Iterator[Part]:
    capital = document["capital"]
    yield (
        f"Core capital (CET1) is {_money(document, capital['cet1'])}. A very bad year would cost "
        f"{_money(document, capital['ec'])} (economic capital), which falls first on the risk "
        "margin that clients paid, and then on shareholders. Reserves of "
        f"{_money(document, capital['rc'])} are held apart, for expected defaults and funding."
    )
    yield balance_sheet.stack_chart(capital)
    yield balance_sheet.stack_table(capital, exact=False)


def _run_off(document: Document, ahead: Document) -> Iterator[Part]:
    held, paid_out = (ahead["policies"][key] for key in ("sustainable", "day_one"))
    earned, due = (_money(document, ahead[key]["mean"][-1]) for key in ("earned", "hurdle"))
    yield (
        f"With no new deal, shareholders can expect to earn {earned}, against a hurdle of {due}. "
        f"The simulation's standard error on the difference is "
        f"{_money(document, ahead['standard_errors']['gap'])}. Amounts are in today's money."
    )
    yield from run_off.charts(ahead)
    paid = held["dividends"]
    rows: list[Row] = [
        [
            horizon,
            paid["mean"][at],
            *(paid["quantiles"][level][at] for level in ("0.05", "0.95")),
            *(Rate(policy["capital_impaired"][at]) for policy in (held, paid_out)),
        ]
        for at, horizon in round_dates(ahead["years"]).items()
    ]
    columns = ["Horizon", "Mean dividends", "Low (5%)", "High (95%)"]
    columns += ["Capital impaired", "If all paid today"]
    yield Table(columns, rows, name="Dividends in run-off")
    yield Footnote(
        "Dividends are the total paid by each date. None is taken back after a loss, so on average "
        "more is paid than earned. Capital impaired is the chance that CET1 is below the paid-in "
        "capital; the last column gives it if the whole risk margin were paid out today."
    )


def _wealth(document: Document) -> Iterator[Part]:
    owners, lenders = (
        f"{'lost' if amount < 0 else 'gained'} {_money(document, abs(amount))}"
        for amount in document["wealth"]["moved"].values()
    )
    yield (
        f"Shareholders {owners}, counting their part of the risk margin that is yet to be "
        f"released. The bank's creditors {lenders}, which only its default would realise."
    )
    yield from wealth.transfers(document["wealth"], in_terminal=True)
