import pytest

from xva import Refusal, value


def test_a_list_that_is_too_short_says_how_many_it_needs():
    shock = {"names": ["A"], "hazard_rate": 0.01}
    with pytest.raises(Refusal) as refused:
        value({"type": "model_set", "date": "2026-01-05", "common_shocks": [shock]})
    (problem,) = refused.value.problems
    assert (problem.field, problem.remedy) == ("common_shocks.0.names", "Give at least 2.")
