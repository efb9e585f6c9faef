"""The terms of the simulation model."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from engine.arrays import Floats
from engine.market import HazardCurve
from engine.terms import Count, Currency, Name, Number, Terms, fraction
from engine.volatility import HullWhite, Lognormal, MeanReversion
from engine.volatility import reach as reach

_EIGENVALUE_TOLERANCE = 1e-10


class Cir(Terms):
    """A square-root intensity, shifted to fit the quoted survival curve."""

    mean_reversion: Annotated[MeanReversion, Field(gt=0)]
    volatility: Annotated[Number, fraction(0, 2)]


class CommonShock(HazardCurve):
    """An event that puts all its names in default at once. It is part of each one's hazard."""

    names: Annotated[tuple[Name, ...], Field(min_length=2)]
    mean_reversion: Annotated[MeanReversion, Field(gt=0)] | None = None
    volatility: Annotated[Number, fraction(0, 2)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("a name is listed twice in this shock")
        if (self.mean_reversion is None) != (self.volatility is None):
            raise ValueError("give both mean_reversion and volatility, or neither")
        return self

    @property
    def cir(self) -> Cir | None:
        if self.mean_reversion is None or self.volatility is None:
            return None
        return Cir(mean_reversion=self.mean_reversion, volatility=self.volatility)


class Correlation(Terms):
    between: tuple[Name, Name]
    value: Annotated[Number, Field(ge=-1, le=1)]


def _correlation_matrix(correlations: tuple[Correlation, ...]) -> tuple[list[str], Floats]:
    factors = sorted({factor for pair in correlations for factor in pair.between})
    matrix = np.eye(len(factors))
    for pair in correlations:
        first, second = (factors.index(factor) for factor in pair.between)
        matrix[first, second] = matrix[second, first] = pair.value
    return factors, matrix


class Model(Terms):
    """How the market is simulated. Its factors are rate:CCY, fx:CCY and asset:NAME."""

    paths: Annotated[Count, Field(ge=64)] = 8192
    steps_per_year: Annotated[Count, Field(ge=1, le=365)] = 4
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 1
    default_draws: Annotated[Count, Field(ge=1, le=256)] | None = None
    """Default scenarios on each market path."""
    rates: dict[Currency, HullWhite] = Field(default_factory=dict)
    fx: dict[Currency, Lognormal] = Field(default_factory=dict)
    assets: dict[Name, Lognormal] = Field(default_factory=dict)
    credit: dict[Name, Cir] = Field(default_factory=dict)
    common_shocks: tuple[CommonShock, ...] = ()
    correlations: tuple[Correlation, ...] = ()

    @field_validator("common_shocks")
    @classmethod
    def _distinct_shocks(cls, shocks: tuple[CommonShock, ...]) -> tuple[CommonShock, ...]:
        if len({frozenset(shock.names) for shock in shocks}) < len(shocks):
            raise ValueError("two shocks hold the same names; add their hazard rates into one")
        return shocks

    @field_validator("correlations")
    @classmethod
    def _valid_matrix(
        cls, correlations: tuple[Correlation, ...], info: ValidationInfo
    ) -> tuple[Correlation, ...]:
        kinds = {"rate": "rates", "fx": "fx", "asset": "assets"}
        if any(section not in info.data for section in kinds.values()):
            return correlations  # That section's own error is reported.
        known = [f"{kind}:{name}" for kind, section in kinds.items() for name in info.data[section]]
        seen = set()
        for pair in correlations:
            for factor in pair.between:
                if factor not in known:
                    raise ValueError(f"{factor!r} is not among the factors: {', '.join(known)}")
            if pair.between[0] == pair.between[1]:
                raise ValueError(f"{pair.between[0]} is paired with itself")
            if frozenset(pair.between) in seen:
                raise ValueError(f"the pair {' and '.join(pair.between)} is given twice")
            seen.add(frozenset(pair.between))
        if correlations:
            factors, matrix = _correlation_matrix(correlations)
            values, vectors = np.linalg.eigh(matrix)
            if values[0] < -_EIGENVALUE_TOLERANCE:
                culprits = [f for f, w in zip(factors, vectors[:, 0], strict=True) if abs(w) > 0.1]
                raise ValueError(
                    f"the correlation matrix is not positive semi-definite (eigenvalue "
                    f"{values[0]:.3g}); weaken the correlations among {', '.join(culprits)}"
                )
        return correlations

    @property
    def draws_per_path(self) -> int:
        """Few paths need more default scenarios each to fill the tail of the loss."""
        return self.default_draws or (8 if self.paths < 8192 else 4)

    @property
    def volatility_terms(self) -> dict[str, HullWhite | Lognormal]:
        """By market factor."""
        sections: dict[str, Mapping[str, HullWhite | Lognormal]]
        sections = {"rate": self.rates, "fx": self.fx, "asset": self.assets}
        return {
            f"{kind}:{name}": terms
            for kind, section in sections.items()
            for name, terms in section.items()
        }

    def correlation(self, first: str, second: str) -> float:
        given = (pair.value for pair in self.correlations if {first, second} == set(pair.between))
        return next(given, float(first == second))

    def correlation_matrix(self) -> tuple[list[str], Floats]:
        """The factors that are correlated with another, and their matrix."""
        return _correlation_matrix(self.correlations)
