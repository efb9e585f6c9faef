"""What each cached result depends on."""

import hashlib
import platform
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

from engine import results
from engine.clearing.accounts import cleared_clients
from engine.learning.choice import library_of
from engine.portfolio import NettingSet, Portfolio
from engine.terms import digest_of


@cache
def engine_digest() -> str:
    """Of the engine's source, whatever its line ends."""
    files = sorted(Path(results.__file__).parent.rglob("*.py"))
    return hashlib.sha256(
        "".join(f.read_text(encoding="utf-8") for f in files).encode()
    ).hexdigest()


def _platform_key(portfolio: Portfolio, backend: str) -> str:
    """All that could change a result's last bits."""
    machine = platform.machine(), llvmlite.binding.get_host_cpu_name(), numba.config.CPU_NAME
    versions = np.__version__, numba.__version__, results.METHOD_VERSION
    return digest_of(engine_digest(), backend, *machine, *versions, library_of(portfolio.model))


def valuation_key(portfolio: Portfolio, backend: str) -> str:
    return digest_of("valuation", _platform_key(portfolio, backend), portfolio.digest)


def setting_key(portfolio: Portfolio, backend: str) -> str:
    """What all clients' profiles share. The hurdle rate and the shortfall level are not in it."""
    market, bank = portfolio.market, portfolio.bank
    book = portfolio.date, bank, portfolio.currency, *market.credit_terms(bank)
    # The terms of another name's intensity are in the keys of the clients that they reach.
    own = {name: terms for name, terms in portfolio.model.credit.items() if name == bank}
    model = portfolio.model.model_copy(update={"credit": own})
    machine = _platform_key(portfolio, backend)
    return digest_of("setting", machine, *book, market.price_digest, model)


def client_key(setting: str, netting_sets: Iterable[NettingSet], portfolio: Portfolio) -> str:
    sets = sorted(netting_sets, key=lambda netting_set: netting_set.name)
    client, market, model = sets[0].counterparty, portfolio.market, portfolio.model
    credit: list[object] = [*market.credit_terms(client), model.credit.get(client)]
    for name in (name for netting_set in sets for name in netting_set.references):
        credit += [*market.credit_terms(name), model.credit.get(name), portfolio.defaults.get(name)]
    return digest_of("client", setting, *credit, *(netting_set.digest for netting_set in sets))


def service_key(setting: str, name: str, portfolio: Portfolio) -> str:
    service, clients = portfolio.services[name], cleared_clients(name, portfolio)
    accounts = [s for s in portfolio.netting_sets.values() if s.faces_ccp and s.cleared_at == name]
    credit: list[object] = []
    for party in (*service.standing, *(netting_set.counterparty for netting_set in clients)):
        credit += [*portfolio.market.credit_terms(party), portfolio.model.credit.get(party)]
    sets = sorted(netting_set.digest for netting_set in (*accounts, *clients))
    return digest_of("service", setting, service.digest, *credit, *sets)
