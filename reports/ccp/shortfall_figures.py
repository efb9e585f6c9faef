"""The document of a shortfall allocation."""

from collections.abc import Sequence

from engine.ccp.shortfall.allocation import Criterion, allocate
from engine.ccp.shortfall.laws import Gaussian, Law, Shock
from engine.errors import Refusal
from reports.documents import Document

_FAR = 100


def unit_notices(law: Law, criterion: Criterion) -> list[str]:
    """For a user who left the unit at its default."""
    spread = law.deviations if isinstance(law, Gaussian) else abs(law.losses - law.mean)
    if criterion.is_piecewise or spread.max() < _FAR * criterion.unit:
        return []
    return [
        f"Losses vary by {spread.max():,.0f}, and the loss function's unit is {criterion.unit:g}. "
        "That is very averse to risk. Choose the unit with --unit."
    ]


def figures(names: Sequence[str], law: Law, criterion: Criterion, shock: Shock | None) -> Document:
    found = allocate(law, criterion)
    problem = found.why_no_shares
    if problem and not found.converged:
        raise Refusal(problem)
    itself = Shock(law.mean, law.covariance) if isinstance(law, Gaussian) else Shock(law.losses)
    shocked = None if shock is None else found.sensitivity(shock)
    columns = {
        "mean_loss": law.mean,
        "amount": found.amounts,
        "share": None if problem else found.shares(),
        "leeway": found.leeway,
        "scale_sensitivity": found.sensitivity(itself),
        "shock_sensitivity": shocked,
    }
    return {
        "scenario_count": None if isinstance(law, Gaussian) else len(law.weights),
        **criterion.model_dump(),
        **({"alpha": None, "unit": None} if criterion.is_piecewise else {}),
        "total": found.total,
        "residual": float(found.residual),
        "shares_refused": problem and f"{problem.cause} {problem.remedy}",
        "shock_sensitivity": None if shocked is None else float(shocked.sum()),
        "members": {
            name: {key: None if own is None else float(own[at]) for key, own in columns.items()}
            for at, name in enumerate(names)
        },
    }
