"""Least squares on given features, one fit for each group (a date) at a time."""

import numpy as np

from engine.arrays import Floats

# Features may be collinear, and a weaker ridge would magnify a platform's last digits.
# The second ridge also silences one that is only rounding noise, so all must be in money.
_OWN_RIDGE, _SHARED_RIDGE = 1e-6, 1e-12


def solve_normal_equations(gram: Floats, right: Floats) -> Floats:
    """[group, feature, target], from gram[group, feature, feature]."""
    diagonal = np.diagonal(gram, axis1=1, axis2=2)
    ridge = _OWN_RIDGE * diagonal + _SHARED_RIDGE * diagonal.max(axis=1, keepdims=True)
    scale = 1 / np.sqrt(np.maximum(diagonal + ridge, 1e-200))[:, :, None]
    scaled = gram * scale * scale.transpose(0, 2, 1)
    scaled[:, range(gram.shape[1]), range(gram.shape[1])] = 1.0
    first = np.linalg.solve(scaled, right * scale) * scale
    # Shrinking towards the first fit, not zero, spares the weights that the data do determine.
    weights: Floats = np.linalg.solve(scaled, (right + ridge[:, :, None] * first) * scale) * scale
    return weights
