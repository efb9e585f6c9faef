"""The learners by name."""

from dataclasses import replace

from engine.errors import Problem, Refusal, refusal
from engine.learning.constant import Constant
from engine.learning.learner import Method
from engine.learning.linear import Regression
from engine.model import Model
from engine.portfolio import Portfolio

LEARNERS = ("regression", "neural", "constant")


def method_of(model: Model) -> Method:
    if model.learner_name == "neural":
        raise refusal("learner", "There is no neural learner.", "Use regression.")
    return Constant if model.learner_name == "constant" else Regression


def with_learner(portfolio: Portfolio, name: str | None) -> Portfolio:
    """For validation, which alone can choose `constant`: no model's terms accept it."""
    if name is None:
        return portfolio
    if name not in LEARNERS:
        cause, remedy = f"There is no learner {name!r}.", "Use regression, neural or constant."
        raise Refusal(Problem(source="--learner", cause=cause, remedy=remedy))
    return replace(portfolio, model=portfolio.model.model_copy(update={"learner": name}))
