"""The regression learner's reference cases, held to the same values and tolerances."""

import pytest

from engine.learning.choice import with_learner
from engine.valuation import value_portfolio
from tests.engine import test_references as cases


@pytest.fixture(autouse=True)
def _neural(monkeypatch):
    def value(portfolio):
        return value_portfolio(with_learner(portfolio, "neural"))

    monkeypatch.setattr(cases, "value_portfolio", value)


test_one_safe_client_coupled = cases.test_one_safe_client_coupled
test_two_clients_coupled = cases.test_two_clients_with_a_common_shock_coupled
test_gap_risk_on_an_index_swap = cases.test_gap_risk_on_an_index_swap
