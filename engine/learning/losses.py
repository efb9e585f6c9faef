"""What the networks minimise, and the quantile function that gives margin at every level."""

import math

import torch
from torch.nn.functional import softplus

from engine.learning.network import Loss
from engine.learning.tensors import Tensor

_SHARP, _BLUNT = 0.03, 0.3
"""How much of the scale the corner of the pinball loss is rounded over."""
_PIECES, _PIECE = 8, 0.75  # The quantile function is linear over so many deviations at a time.
LAW_OUTPUTS = 1 + _PIECES
_TRAINED_DEVIATIONS = 3.0
_TRAINED_LEVELS = 13


def squared_error(outputs: Tensor, sizes: Tensor, residuals: Tensor) -> Tensor:
    return (residuals - sizes * outputs).square().mean()


def _pinball(excess: Tensor, level: Tensor | float, corner: Tensor) -> Tensor:
    return (level - 0.5) * excess + 0.5 * (excess * excess + corner * corner + 1e-12).sqrt()


def pinball_at(level: float) -> Loss:
    """Its targets are the residual and the scale.

    A blunt corner keeps training stable on a loss with atoms. The last layer is fitted sharply.
    """

    def loss(outputs: Tensor, sizes: Tensor, targets: Tensor) -> Tensor:
        losses = _pinball(targets[:1] - sizes * outputs, level, _BLUNT * targets[1:])
        return losses.mean() / math.sqrt(level * (1 - level))

    return loss


def law(outputs: Tensor, deviations: Tensor) -> Tensor:
    """[level, sample]: quantiles in units of the scale, at levels given as normal deviations.

    The outputs are a median and positive slopes, so no two levels cross. Zeros are the normal law.
    """
    lows = _PIECE * (torch.arange(_PIECES, device=outputs.device).double() - _PIECES // 2)
    highs = lows + _PIECE
    lows[0], highs[-1] = -math.inf, math.inf
    deviations = deviations[:, None]
    covered = deviations.clamp(lows, highs) - torch.zeros_like(deviations).clamp(lows, highs)
    return outputs[:1] + covered / math.log(2) @ softplus(outputs[1:])


def pinball_at_all_levels(outputs: Tensor, _sizes: Tensor, targets: Tensor) -> Tensor:
    """Its targets are the move and its scale. Dividing by the density makes the tails count."""
    ends = -_TRAINED_DEVIATIONS, _TRAINED_DEVIATIONS
    deviations = torch.linspace(*ends, _TRAINED_LEVELS, dtype=torch.float64, device=outputs.device)
    move, scale, levels = targets[:1], targets[1:], torch.special.ndtr(deviations)[:, None]
    losses = _pinball(move - scale * law(outputs, deviations), levels, _SHARP * scale)
    return (losses / (levels * (1 - levels)).sqrt()).sum(dim=0).mean()
