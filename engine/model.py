"""The terms of the simulation model."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from engine.arrays import Floats
from engine.correlations import Correlation, check_correlations, market_matrix
from engine.market import HazardCurve
from engine.terms import Count, Currency, Name, Number, Terms, fraction, optional
from engine.volatility import HullWhite, Lognormal, MeanReversion
from engine.volatility import reach as reach

_SECTIONS = {"rate": "rates", "fx": "fx", "asset": "assets"}


class Cir(Terms):
    """A square-root intensity, shifted to fit the quoted survival curve."""

    mean_reversion: Annotated[MeanReversion, Field(gt=0)]
    volatility: Annotated[Number, fraction(0, 2)]


class CommonShock(HazardCurve):
    """An event that puts all its names in default at once. It is part of each one's hazard."""

    names: Annotated[tuple[Name, ...], Field(min_length=2)]
    mean_reversion: Annotated[MeanReversion, Field(gt=0)] | None = None
    volatility: Annotated[Number, fraction(0, 2)] | None = None
    label: Name | None = optional()
    """Makes it the factor shock:LABEL."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("a name is listed twice in this shock")
        if (self.mean_reversion is None) != (self.volatility is None):
            raise ValueError("give both mean_reversion and volatility, or neither")
        return self

    @property
    def factor(self) -> str | None:
        return self.label and f"shock:{self.label}"

    @property
    def cir(self) -> Cir | None:
        if self.mean_reversion is None or self.volatility is None:
            return None
        return Cir(mean_reversion=self.mean_reversion, volatility=self.volatility)


def _jump_size(size: float) -> float:
    if not -1 < size <= 10:
        raise ValueError(f"{size:g} is not above -1 and at most 10; a fall of 30% is -0.3")
    return size


Jumps = dict[Name, dict[Name, Annotated[Number, AfterValidator(_jump_size)]]]


def _factors(sections: Mapping[str, Any], kinds: Iterable[str]) -> list[str]:
    return [f"{kind}:{name}" for kind in kinds for name in sections[_SECTIONS[kind]]]


class Model(Terms):
    """How the market is simulated.

    Its factors are rate:CCY, fx:CCY and asset:NAME. Those of default intensities are credit:NAME
    and shock:LABEL.
    """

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
    jumps_at_default: Jumps | None = optional()
    """By client, then by FX or asset factor: the relative move of its level."""
    learner: Literal["regression", "neural"] | None = optional()
    """What fits the conditional means and quantiles: `regression`, unless given."""

    @field_validator("common_shocks")
    @classmethod
    def _distinct_shocks(cls, shocks: tuple[CommonShock, ...]) -> tuple[CommonShock, ...]:
        if len({frozenset(shock.names) for shock in shocks}) < len(shocks):
            raise ValueError("two shocks hold the same names; add their hazard rates into one")
        labels = [shock.label for shock in shocks if shock.label]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise ValueError(f"two shocks have the label {twice[0]!r}; give each its own")
        return shocks

    @field_validator("correlations")
    @classmethod
    def _valid_matrix(
        cls, correlations: tuple[Correlation, ...], info: ValidationInfo
    ) -> tuple[Correlation, ...]:
        # A section that is missing here has an error of its own.
        if {*_SECTIONS.values(), "credit", "common_shocks"} <= info.data.keys():
            intensities = {f"credit:{name}" for name in info.data["credit"]}
            intensities |= {s.factor for s in info.data["common_shocks"] if s.factor and s.cir}
            check_correlations(correlations, _factors(info.data, _SECTIONS), intensities)
        return correlations

    @field_validator("jumps_at_default")
    @classmethod
    def _known_jumps(cls, jumps: Jumps | None, info: ValidationInfo) -> Jumps | None:
        if {"fx", "assets"} <= info.data.keys():
            known = _factors(info.data, ("fx", "asset"))
            for client, sizes in (jumps or {}).items():
                if unknown := [factor for factor in sizes if factor not in known]:
                    raise ValueError(
                        f"{unknown[0]!r} cannot jump at the default of {client}; name one of the "
                        f"model's FX rates or assets: {', '.join(known) or 'it has none'}"
                    )
        return jumps

    @property
    def learner_name(self) -> str:
        return self.learner or "regression"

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
        orders = (first, second), (second, first)
        given = (pair.value for pair in self.correlations if pair.between in orders)
        return next(given, float(first == second))

    def correlation_matrix(self) -> tuple[list[str], Floats]:
        """The market's factors that are correlated with one another, and their matrix."""
        return market_matrix(self.correlations)
