"""A Gaussian law of the members' losses, and a shock to it, as a file gives them."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from engine.ccp.shortfall.laws import Gaussian, Shock, gaussian
from engine.ccp.terms import place_of
from engine.errors import refusal
from engine.terms import Name, Number, Quantity, Terms


class MemberLoss(Terms):
    mean: Number = 0.0
    standard_deviation: Quantity


class Correlation(Terms):
    """Of every pair among the names."""

    names: Annotated[tuple[Name, ...], Field(min_length=2)]
    correlation: Annotated[Number, Field(ge=-1, le=1)]


class GaussianLosses(Terms):
    members: Annotated[dict[Name, MemberLoss], Field(min_length=1)]
    correlations: tuple[Correlation, ...] = ()

    def law(self) -> Gaussian:
        names = list(self.members)
        matrix = np.eye(len(names))
        given: set[tuple[int, int]] = set()
        for number, group in enumerate(self.correlations):
            field = f"correlations.{number}.names"
            places = [place_of(name, names, field) for name in group.names]
            if len(set(places)) < len(places):
                raise refusal(field, "A member is named twice.", "Name each once.")
            for j, k in ((j, k) for j in places for k in places if j < k):
                if (j, k) in given:
                    cause = f"{names[j]} and {names[k]} already have a correlation."
                    raise refusal(field, cause, "Keep one.")
                given.add((j, k))
                matrix[j, k] = matrix[k, j] = group.correlation
        deviations = np.array([member.standard_deviation for member in self.members.values()])
        means = np.array([member.mean for member in self.members.values()])
        return gaussian(means, matrix * np.outer(deviations, deviations))


class MemberShock(Terms):
    mean: Number = 0.0
    covariances: dict[Name, Number] = Field(default_factory=dict)
    """With the members' losses."""


class GaussianShock(Terms):
    members: Annotated[dict[Name, MemberShock], Field(min_length=1)]

    def shock(self, names: Sequence[str]) -> Shock:
        means, covariance = np.zeros(len(names)), np.zeros((len(names), len(names)))
        for name, member in self.members.items():
            k = place_of(name, names, "members")
            means[k] = member.mean
            for other, value in member.covariances.items():
                covariance[k, place_of(other, names, f"members.{name}.covariances")] = value
        return Shock(means, covariance)
