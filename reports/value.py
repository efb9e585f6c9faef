"""What `xva value` answers. Its keys are spelled out, so that the engine's own may change."""

from engine.results import FIGURES, NettingSetFigures, ServiceFigures
from ledger.valuing import Valued
from reports import proxies
from reports.documents import Document, stale_quotes


def figures(result: Valued) -> Document:
    portfolio, valuation = result.portfolio, result.valuation
    on_proxy = proxies.on_proxy(portfolio)
    return {
        "bank": portfolio.bank,
        "currency": portfolio.currency,
        "date": portfolio.date.isoformat(),
        **{name: getattr(valuation, name) for name in FIGURES},
        "standard_errors": dict(valuation.standard_errors),
        "netting_sets": {name: _netting_set(own) for name, own in valuation.netting_sets.items()},
        "services": {name: _service(own) for name, own in valuation.services.items()},
        "profiles": {name: list(profile) for name, profile in valuation.profiles.items()},
        **{n: getattr(valuation, n) for n in ("paths", "seed", "backend", "method_version")},
        "market_age_days": result.quote_ages,
        "proxies": on_proxy,
        "notices": [*result.notices, *stale_quotes(result.quote_ages), *proxies.notices(on_proxy)],
    }


def _netting_set(own: NettingSetFigures) -> Document:
    return {
        **{key: getattr(own, key) for key in ("mtm", "cva", "mva", "dva", "ftd_cva", "ftd_dva")},
        "standard_errors": {"cva": own.cva_standard_error},
    }


def _service(own: ServiceFigures) -> Document:
    """Shaped as in the clearing report, which also has what the accounts hold."""
    return {
        "ccva": own.ccva,
        "cmva": own.cmva,
        "standard_errors": {"ccva": own.ccva_standard_error, "cmva": own.cmva_standard_error},
        "reserves": {
            "members": own.ccva - own.client_cva,
            "clients": own.client_cva,
            "initial_margin": own.cmva - own.fund_mva,
            "default_fund": own.fund_mva,
        },
        "initial_margin": {"required": own.initial_margin},
        "client_initial_margin": {"required": own.client_initial_margin},
        "default_fund": {"required": own.contribution},
        "fund": own.fund,
        "equity": own.equity,
    }
