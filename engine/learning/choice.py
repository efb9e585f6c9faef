"""The learners by name."""

from dataclasses import replace

from engine.errors import Problem, Refusal, refusal
from engine.learning.constant import Constant
from engine.learning.learner import Method
from engine.learning.linear import Regression
from engine.model import Model
from engine.portfolio import Portfolio

LEARNERS = ("regression", "neural", "constant")


def _without_torch(fault: str) -> Refusal:
    remedy = "Install xva-ledger with its neural extra, or use the learner regression."
    return refusal("learner", f"The neural learner needs PyTorch, which {fault}.", remedy)


def library_of(model: Model) -> str:
    """The learner's own library and its version, found without the seconds of importing it."""
    if model.learner_name != "neural":
        return ""
    from importlib import metadata

    try:
        return f"PyTorch {metadata.version('torch')}"
    except metadata.PackageNotFoundError:
        raise _without_torch("is not installed") from None


def method_of(model: Model) -> Method:
    if not library_of(model):
        return Constant if model.learner_name == "constant" else Regression
    try:
        from engine.learning.neural import Neural
    except (ImportError, OSError) as error:
        raise _without_torch(f"does not load ({error})") from None
    return Neural


def with_learner(portfolio: Portfolio, name: str | None) -> Portfolio:
    """For validation, which alone can choose `constant`: no model's terms accept it."""
    if name is None:
        return portfolio
    if name not in LEARNERS:
        cause, remedy = f"There is no learner {name!r}.", "Use regression, neural or constant."
        raise Refusal(Problem(source="--learner", cause=cause, remedy=remedy))
    model = portfolio.model.model_copy(update={"learner": name})
    try:
        library_of(model)
    except Refusal as missing:
        raise Refusal(replace(missing.problems[0], source="--learner", field=None)) from None
    return replace(portfolio, model=model)
