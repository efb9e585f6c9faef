"""A service's figures, from the summaries of the sets that are cleared there."""

from collections.abc import Mapping

import numpy as np

from engine.clearing.terms import client_account
from engine.exposure.profile import SetSummary
from engine.portfolio import Portfolio
from engine.results import ServiceFigures, standard_error
from engine.simulation.draws import BATCHES

_CALLS = "initial_margin", "client_initial_margin", "fund", "contribution", "equity"


def cleared_sets(
    service: str, portfolio: Portfolio, sets: Mapping[str, SetSummary]
) -> list[SetSummary]:
    names = {name for name, s in portfolio.netting_sets.items() if s.cleared_at == service}
    names |= {service, client_account(service)}
    return [sets[name] for name in sorted(names & sets.keys())]


def service_figures(
    service: str, portfolio: Portfolio, sets: Mapping[str, SetSummary]
) -> ServiceFigures:
    """Where nothing of the bank's is at stake, the fund is not sized."""
    cleared, own = cleared_sets(service, portfolio, sets), sets.get(service)
    ccva, cmva = (
        sum((summary.batches[figure] for summary in cleared), start=np.zeros(BATCHES))
        for figure in ("cva", "mva")
    )
    clients = (summary for summary in cleared if summary is not own)
    return ServiceFigures(
        ccva=float(ccva.mean()),
        cmva=float(cmva.mean()),
        client_cva=sum((float(summary.batches["cva"].mean()) for summary in clients), 0.0),
        fund_mva=float(own.batches["fund_mva"].mean()) if own else 0.0,
        ccva_standard_error=standard_error(ccva.tolist()),
        cmva_standard_error=standard_error(cmva.tolist()),
        **(own.calls if own else dict.fromkeys(_CALLS, 0.0)),
    )
