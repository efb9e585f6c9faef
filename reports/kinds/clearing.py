"""By clearing service: its reserves, what the bank has lodged there, and the losses allocated."""

from collections.abc import Iterator
from decimal import Decimal

from engine.clearing.accounts import is_used
from engine.clearing.terms import Service, client_account
from engine.options import Options
from engine.results import ServiceFigures
from engine.valuation import value_portfolio
from ledger.events.ccp_loss_allocated import CcpLossAllocated
from ledger.history import History
from ledger.money import as_decimal, rounded_units
from reports.documents import Document, amounts, counted
from reports.kinds import margin
from reports.layout import Answer, Chart, Flag, Footnote, Heading, Part, Row, Series, Table, whole
from reports.waterfalls import LAYERS, layers

TITLE = "Central clearing"
COVERS_A_PERIOD = False

_RESERVES = {
    "members": "Cleared CVA: other members' defaults",
    "clients": "Cleared CVA: cleared clients' defaults",
    "initial_margin": "Cleared MVA: initial margin",
    "default_fund": "Cleared MVA: default fund",
}
_COLLATERAL = {
    "initial_margin": "Initial margin, own account",
    "client_initial_margin": "Initial margin, clients' account",
    "default_fund": "Default fund contribution",
}
_SIZING = {
    "cover_two": "the two largest exposures",
    "emir": "the largest exposure, or the next two if they are more",
}


def figures(history: History, options: Options) -> Document:
    portfolio, services = history.portfolio, {}
    if portfolio.services:
        valued, losses = value_portfolio(portfolio, options).services, list(_losses(history))
        for name, service in sorted(portfolio.services.items()):
            services[name] = _service(service, valued[name], history, options)
            services[name]["losses"] = [loss for at, loss in losses if at == name]
    zero = as_decimal(0, portfolio.currency)
    totals = {key: sum((own[key] for own in services.values()), zero) for key in ("ccva", "cmva")}
    return totals | {"services": services}


def _service(
    service: Service, valued: ServiceFigures, history: History, options: Options
) -> Document:
    portfolio, name, currency = history.portfolio, service.name, history.closing.currency
    sets = {n: own for n, own in sorted(portfolio.netting_sets.items()) if own.cleared_at == name}
    cva, mva = (history.marks.netting_sets[figure] for figure in ("cva", "mva"))
    ccva, cmva = (sum(booked.get(n, 0) for n in sets) for booked in (cva, mva))
    on_fund = rounded_units(valued.fund_mva, currency)
    parts = cva.get(name, 0), ccva - cva.get(name, 0), cmva - on_fund, on_fund
    own, clients = (
        margin.of_netting_set(sets[account], history, options)["initial_posted"]
        for account in (name, client_account(name))
    )
    is_sized = is_used(name, portfolio)
    return {
        "rules": service.rules.model_dump(mode="json"),
        **amounts({"ccva": ccva, "cmva": cmva}, currency),
        "standard_errors": {"ccva": valued.ccva_standard_error, "cmva": valued.cmva_standard_error},
        "reserves": amounts(dict(zip(_RESERVES, parts, strict=True)), currency),
        "initial_margin": own,
        "client_initial_margin": clients,
        "default_fund": margin.of_default_fund(name, valued, history),
        "fund": valued.fund if is_sized else None,
        "equity": valued.equity if is_sized else None,
        "deal_count": len(sets[name].deals),
        "client_deal_counts": {n: len(s.deals) for n, s in sets.items() if not s.faces_ccp},
        "members": [member for member in service.standing if member not in service.in_default],
        "defaulted_on": {member: day.isoformat() for member, day in service.in_default.items()},
    }


def _losses(history: History) -> Iterator[tuple[str, Document]]:
    """Those that stand, each with its service."""
    standing, currency = history.state().losses, history.closing.currency
    for header, record in history.all_records() if standing else ():
        if isinstance(event := record.events[0], CcpLossAllocated) and event.id in standing:
            loss, is_billed = standing[event.id], event.billed_amount is not None
            yield (
                event.service,
                {
                    "event": event.id,
                    "date": header.date.isoformat(),
                    "defaulters": sorted(event.defaulters),
                    "amount": as_decimal(loss.bank, currency),
                    "waterfall": None if is_billed else layers(loss._asdict(), currency),
                },
            )


def layout(document: Document) -> Iterator[Part]:
    services = document["services"]
    if not services:
        yield "The bank has joined no clearing service."
        return
    yield Answer(summary(document))
    yield from awaited(document)
    if len(services) > 1:
        yield by_service(document)
    for name, own in services.items():
        yield Heading(name)
        yield _membership(own)
        rows: list[Row] = [[label, own["reserves"][key]] for key, label in _RESERVES.items()]
        total = ["Total", own["ccva"] + own["cmva"]]
        yield Table(("Reserves", ""), rows, total, exact=True, name=f"Reserves at {name}")
        errors = own["standard_errors"]
        yield Footnote(
            f"The standard error is {whole(errors['ccva'])} on cleared CVA, "
            f"and {whole(errors['cmva'])} on cleared MVA."
        )
        rows = [
            [label, *(own[key][column] for column in ("held", "required", "call"))]
            for key, label in _COLLATERAL.items()
            if own["client_deal_counts"] or own[key]["held"] or key != "client_initial_margin"
        ]
        columns = ("Lodged with the CCP", "Held", "Required", "To post, or if negative recall")
        yield Table(columns, rows, exact=True, name=f"Lodged at {name}")
        for loss in own["losses"]:
            yield from _loss(name, loss)
    yield Footnote(
        "What is required, and the fund's size, come from the book's own model of the rules and of "
        "the members' positions. The CCP's own calls will differ."
    )


def _lodged(own: Document, *keys: str) -> Decimal:
    return sum((own[key]["held"] for key in keys), Decimal())


def _borne(own: Document) -> Decimal:
    return sum((loss["amount"] for loss in own["losses"]), Decimal())


def summary(document: Document) -> str:
    services = document["services"].values()
    lodged = sum(_lodged(own, *_COLLATERAL) for own in services)
    borne = sum(map(_borne, services))
    return (
        f"Cleared CVA is {whole(document['ccva'])} and cleared MVA {whole(document['cmva'])}. "
        f"The bank has lodged {whole(lodged)} as initial margin and default fund."
        + f" Members' defaults have cost it {whole(borne)} so far."
        * bool(borne)
    )


def awaited(document: Document) -> Iterator[Flag]:
    for name, own in document["services"].items():
        for member, day in own["defaulted_on"].items():
            yield Flag(f"{member} defaulted on {day}, and {name} is yet to allocate the loss.")


def by_service(document: Document) -> Table:
    def cells(own: Document) -> list[Decimal]:
        margins = _lodged(own, "initial_margin", "client_initial_margin")
        return [own["ccva"], own["cmva"], margins, _lodged(own, "default_fund"), _borne(own)]

    amounts = {name: cells(own) for name, own in document["services"].items()}
    total: Row = ["All", *map(sum, zip(*amounts.values(), strict=True))]
    columns = ("Service", "Cleared CVA", "Cleared MVA", "Initial margin", "Default fund", "Losses")
    rows: list[Row] = [[name, *own] for name, own in amounts.items()]
    return Table(columns, rows, total if len(rows) > 1 else (), name="Clearing services")


def _membership(own: Document) -> str:
    rules, for_clients = own["rules"], sum(own["client_deal_counts"].values())
    text = (
        f"The bank clears {counted(own['deal_count'], 'deal')} of its own and "
        f"{f'{for_clients:,}' if for_clients else 'none'} for clients, beside "
        f"{counted(len(own['members']), 'other live member')}. Initial margin covers "
        f"{rules['im_level'] * 100:g}% of {rules['margin_period_days']}-day moves. "
        f"The default fund covers {_SIZING[rules['fund_sizing']]}"
    )
    if own["fund"] is None:
        return f"{text}."
    used = (rules["equity"] or 0) - own["equity"]
    return (
        f"{text}, and comes to {whole(own['fund'])}. The CCP's own equity, which pays before the "
        f"survivors do, stands at {whole(own['equity'])}"
        f"{f', since losses have used {whole(used)}' if used > 0 else ''}."
    )


def _loss(service: str, loss: Document) -> Iterator[Part]:
    names, paid = ", ".join(loss["defaulters"]), loss["waterfall"]
    yield (
        f"The default of {names} cost the bank {loss['amount']:,f} on {loss['date']}"
        f"{'' if paid else ', as the CCP billed it'}."
    )
    if paid and (owed := sum(paid.values())):
        rows: list[Row] = [[label, paid[key]] for key, label in LAYERS.items()]
        total = ["Owed beyond variation margin", owed]
        yield Table(("Who paid", ""), rows, total, exact=True, name=f"{names} at {service}")
        # The margin would dwarf the other layers, so the chart starts beyond it.
        (_, *labels), (covered, *earlier, share) = LAYERS.values(), paid.values()
        if left := owed - covered:
            steps = [Series("Left to pay", [left, *(-layer for layer in earlier), share])]
            title = f"From what {names} left unpaid to the bank's share"
            yield Chart("waterfall", title, "Layer", ["Beyond initial margin", *labels], steps)
