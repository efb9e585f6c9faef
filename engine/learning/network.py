"""A small network on features in money, and its training by Adam.

It reads the direction of a sample's features, and its output is multiplied by their size. So it is
zero where nothing is at stake, and grows no faster than a line beyond the paths that it has seen.
Every step is smooth and in double precision, so a platform's last digits stay last digits.
All tensors are [row, sample].
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch.optim.adam import adam

from engine.arrays import Floats, Ints
from engine.learning.tensors import Tensor, beside

WIDTH = 16
"""Of each of the two hidden layers."""
_FIRST_STEPS, _LEAST_STEPS, _RATE = 120, 12, 0.02
# The large `eps` damps the steps. Without it, a rounding error grows from one date to the next.
_ADAM = {"beta1": 0.8, "beta2": 0.99, "eps": 0.05, "weight_decay": 0.0}
_PLAIN = {"foreach": False, "amsgrad": False, "maximize": False}
_AT_ONCE = 2048
_SEED = 20_240_229

Loss = Callable[[Tensor, Tensor, Tensor], Tensor]
"""Of a batch: from its outputs, its sizes and its targets."""


@dataclass(frozen=True)
class Network:
    """Its arrays are on the host."""

    parameters: Floats
    outputs: int
    scales: Floats
    """[(unit, centre, spread), feature, 1]"""
    dates: int = 0
    """How many it has been trained on, going backwards."""

    @classmethod
    def untrained(cls, features: int, outputs: int) -> "Network":
        """Its output is zero."""
        random, shapes = np.random.default_rng(_SEED), _shapes(features, outputs)
        hidden = [random.normal(size=math.prod(s)) / math.sqrt(max(s)) for s in shapes[:4]]
        last = np.zeros(sum(map(math.prod, shapes[4:])))
        return cls(np.concatenate([*hidden, last]), outputs, np.ones((3, features, 1)))

    @property
    def money(self) -> float:
        """The amount that a size of one stands for."""
        return float(self.scales[0].max())

    def trained(
        self, features: Tensor, targets: Tensor, samples: Ints, batch: int, loss: Loss
    ) -> "Network":
        """On some of the `samples`. The more dates it has seen, the fewer steps it takes."""
        random = np.random.default_rng([_SEED, self.dates])
        steps, batch = max(_FIRST_STEPS // (self.dates + 1), _LEAST_STEPS), min(batch, len(samples))
        count = min(steps, len(samples) // batch) * batch
        drawn = beside(features, random.choice(samples, count, replace=False))
        chosen = features.index_select(1, drawn)
        scales = _scales(chosen)
        data = *_read(chosen, scales), targets.index_select(1, drawn)
        batches = list(zip(*(part.split(batch, dim=1) for part in data), strict=True))

        parameters = beside(features, self.parameters)
        moments = [torch.zeros_like(parameters)], [torch.zeros_like(parameters)]
        taken = [torch.zeros((), dtype=torch.float64, device="cpu")]
        # These share the memory of `parameters`, so that one step of Adam moves them all.
        layers = [layer.detach().requires_grad_() for layer in self._layers(parameters)]
        for step in range(steps):
            inputs, sizes, wanted = batches[step % len(batches)]
            with torch.enable_grad():
                outputs = _outputs(layers, _hidden(layers, inputs), inputs)
                slopes = torch.autograd.grad(loss(outputs, sizes, wanted), layers)
            slope = torch.cat([part.reshape(-1) for part in slopes])
            rate = _RATE * min(2 * (1 - step / steps), 1)
            adam([parameters], [slope], *moments, [], taken, lr=rate, **_ADAM, **_PLAIN)
        found = parameters.cpu().numpy()
        return replace(self, parameters=found, scales=scales.cpu().numpy(), dates=self.dates + 1)

    def last_hidden(self, features: Tensor, out: Tensor) -> None:
        """Write the last hidden layer, in money."""
        for span, layers, inputs, sizes in self._by_span(features):
            out[:, span] = _hidden(layers, inputs).mul_(self.money * sizes)

    def applied(self, features: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """Some samples at a time: which, and their outputs."""
        for span, layers, inputs, _ in self._by_span(features):
            yield span, _outputs(layers, _hidden(layers, inputs), inputs)

    def _by_span(self, features: Tensor) -> Iterator[tuple[slice, list[Tensor], Tensor, Tensor]]:
        layers = self._layers(beside(features, self.parameters))
        scales = beside(features, self.scales)
        at_once = _AT_ONCE if features.device.type == "cpu" else 64 * _AT_ONCE
        for first in range(0, features.shape[1], at_once):
            span = slice(first, first + at_once)
            yield span, layers, *_read(features[:, span], scales)

    def _layers(self, parameters: Tensor) -> list[Tensor]:
        shapes = _shapes(self.scales.shape[1], self.outputs)
        parts = parameters.split([math.prod(shape) for shape in shapes])
        return [part.view(shape) for part, shape in zip(parts, shapes, strict=True)]


def _shapes(features: int, outputs: int) -> list[tuple[int, int]]:
    """Of each layer's bias and weights. The last layer also reads the inputs themselves."""
    hidden = [(WIDTH, 1), (WIDTH, features), (WIDTH, 1), (WIDTH, WIDTH)]
    return [*hidden, (outputs, 1), (outputs, WIDTH), (outputs, features)]


def _hidden(layers: Sequence[Tensor], inputs: Tensor) -> Tensor:
    first = torch.nn.functional.silu(torch.addmm(*layers[:2], inputs))
    return torch.nn.functional.silu(torch.addmm(*layers[2:4], first))


def _outputs(layers: Sequence[Tensor], hidden: Tensor, inputs: Tensor) -> Tensor:
    return torch.addmm(torch.addmm(*layers[4:6], hidden), layers[6], inputs)


def _directions(features: Tensor, units: Tensor) -> tuple[Tensor, Tensor]:
    relative = features / units
    sizes = (relative * relative).mean(dim=0, keepdim=True).sqrt()
    return relative.mul_(1 / (sizes + 1e-3)), sizes


def _read(features: Tensor, scales: Tensor) -> tuple[Tensor, Tensor]:
    directions, sizes = _directions(features, scales[0])
    return directions.sub_(scales[1]).mul_(1 / scales[2]), sizes


def _scales(features: Tensor) -> Tensor:
    """The floors keep a feature that is only rounding noise from being magnified."""
    units = (features * features).mean(dim=1, keepdim=True).sqrt()
    units = units + 1e-3 * units.max() + 1e-9
    directions, _ = _directions(features, units)
    centres = directions.mean(dim=1, keepdim=True)
    spreads = directions.sub_(centres).square_().mean(dim=1, keepdim=True).sqrt()
    return torch.stack([units, centres, spreads + 0.02])
