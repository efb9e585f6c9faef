"""The neural learner: one small network for each date, warm-started from the date after it.

A fit is a linear skip connection plus a network on what that leaves. Adam trains the hidden layers
and the last is then solved for, so a few steps are enough. A quarter of the paths is kept from the
network, and decides how much of its output is signal.
"""

from collections.abc import Callable, Hashable, Sequence
from statistics import NormalDist

import numpy as np

from engine.arrays import Array, Floats, Ints
from engine.learning import losses
from engine.learning.learner import Learner
from engine.learning.linear import ROUNDS, Regression
from engine.learning.network import WIDTH, Loss, Network
from engine.learning.quantile import fit_quantile
from engine.learning.tensors import beside, one_thread, tensor_of

_MEAN_BATCH, _TAIL_BATCH = 512, 1024
_LEAST_DEVIATION = 0.01  # Of the usual move. An option that is worth nothing may still move.
_HELD_OUT = 4  # One sample in so many. That is whole batches of paths, which are dealt in turn.


class Neural:
    def __init__(self, learner: Learner, key: Hashable, features: Array) -> None:
        """A key that is a tuple ends in its date. Its groups are consecutive dates."""
        self._learner, self._key, self._features = learner, key, features
        self._backend, self._xp = learner.backend, learner.backend.xp
        self._skip = Regression(learner, key, features)
        self._held = ..., slice(_HELD_OUT - 1, None, _HELD_OUT)

    def mean(self, name: str, labels: Array) -> Array:
        xp = self._xp
        residuals = labels - self._skip.mean(f"{name}, linear", labels)

        def train() -> list[Network]:
            # The floor keeps a residual that is only rounding noise from being magnified.
            units = _root_mean_square(xp, residuals) + 1e-3 * _root_mean_square(xp, labels) + 1e-6
            terms = labels.shape[1], self._seen(), _MEAN_BATCH, losses.squared_error
            return self._trained(name, residuals / units, *terms)

        def last_layer(given: Regression, part: Callable[[Array], Array]) -> Array:
            return given.mean(name, part(residuals))

        def trust() -> Floats:
            found, left = output[self._held], residuals[self._held]
            gains = found * left
            # One standard error is taken off, so that a few lucky paths earn no trust.
            gain = gains.sum(axis=-1) - xp.sqrt((gains * gains).sum(axis=-1))
            share: Floats = self._backend.to_host(gain / ((found * found).sum(axis=-1) + 1e-12))
            return np.clip(share, 0, 1)[:, :, None]

        output = self._output(name, train, last_layer)
        output *= xp.asarray(self._learner.keep((self._key, name, "trust"), trust))
        # Solved again on all paths, the skip connection leaves no error in the overall mean.
        output += self._skip.mean(name, labels - output)
        return output

    def quantile(
        self,
        name: str,
        label: Array,
        level: float,
        guess: Array,
        scale: Array,
        bandwidths: Sequence[float] = ROUNDS,
    ) -> Array:
        xp = self._xp
        linear = self._skip.quantile(f"{name}, linear", label, level, guess, scale, bandwidths)

        def train() -> list[Network]:
            terms = 1, self._seen(), _TAIL_BATCH, losses.pinball_at(level)
            return self._trained(name, _in_units_of(xp, label - linear, scale), *terms)

        def last_layer(given: Regression, part: Callable[[Array], Array]) -> Array:
            start = part(linear)
            return given.quantile(name, part(label), level, start, part(scale), bandwidths) - start

        def trust() -> Floats:
            found, y, start, width = (
                xp.ascontiguousarray(a[self._held]) for a in (output, label, linear, scale)
            )
            terms = y, level, start, width, bandwidths
            return np.clip(fit_quantile(self._backend, found[:, None], *terms)[0][:, 0], 0, 1)

        output = self._output(name, train, last_layer)
        output *= xp.asarray(self._learner.keep((self._key, name, "trust"), trust))
        return self._skip.quantile(name, label, level, linear + output, scale, bandwidths[-1:])

    def margin(
        self,
        label: Array,
        level: float,
        sign: float,
        guess: Array,
        scale: Array,
        bandwidths: Sequence[float],
    ) -> Array:
        """One network serves every level and both signs. The last layer is the level's own."""
        at_any_level = Neural(self._learner, self._key, self._features[:, :2])
        network = sign * at_any_level.law(sign * label, level if sign > 0 else 1 - level)
        features = self._xp.concatenate([self._features, (network - guess)[:, None]], axis=1)
        given = Regression(self._learner, self._key, features)
        return given.margin(label, level, sign, guess, scale, bandwidths)

    def law(self, move: Array, level: float) -> Array:
        """The conditional quantile of move[group, sample], which rises with the level."""
        deviation = self._features[:, 0] + _LEAST_DEVIATION * self._features[:, 1]

        def train() -> list[Network]:
            every = np.arange(move.shape[1])
            terms = losses.LAW_OUTPUTS, every, _TAIL_BATCH, losses.pinball_at_all_levels
            return self._trained("law", _in_units_of(self._xp, move, deviation), *terms)

        networks = self._learner.keep((self._key, "law"), train)
        quantiles = self._xp.empty(move.shape)
        with one_thread():
            features, out = tensor_of(self._features), tensor_of(quantiles)
            deviations = beside(out, np.array([NormalDist().inv_cdf(level)]))
            for group, network in enumerate(networks):
                for span, outputs in network.applied(features[group]):
                    out[group, span] = losses.law(outputs, deviations)[0]
        return quantiles * deviation

    def _seen(self) -> Ints:
        return np.flatnonzero(np.arange(self._features.shape[2]) % _HELD_OUT != _HELD_OUT - 1)

    def _trained(
        self, name: str, targets: Array, outputs: int, samples: Ints, batch: int, loss: Loss
    ) -> list[Network]:
        """For each group, from targets[group, target, sample]."""
        series = self._key[:-1] if isinstance(self._key, tuple) else self._key
        estimates, (groups, rows, _) = self._learner.estimates, self._features.shape
        latest = "latest network", series, name, rows
        network: Network = estimates.get(latest) or Network.untrained(rows, outputs)
        networks = []
        with one_thread():
            features, wanted = tensor_of(self._features), tensor_of(targets)
            for group in reversed(range(groups)):
                network = network.trained(features[group], wanted[group], samples, batch, loss)
                networks.append(network)
        estimates[latest] = network
        return networks[::-1]

    def _output(
        self,
        name: str,
        train: Callable[[], list[Network]],
        last_layer: Callable[[Regression, Callable[[Array], Array]], Array],
    ) -> Array:
        """Of the networks, with a last layer solved on the samples that they were trained on."""
        learner, xp, key = self._learner, self._xp, (self._key, name, "networks")
        fitting, (groups, rows, samples) = key not in learner.estimates, self._features.shape
        networks = learner.keep(key, train)
        layer = xp.empty((groups, rows + WIDTH, samples))
        layer[:, :rows] = self._features
        with one_thread():
            features, out = tensor_of(self._features), tensor_of(layer)
            for group, network in enumerate(networks):
                network.last_hidden(features[group], out[group, rows:])
        if fitting:
            seen = xp.asarray(self._seen())

            def part(array: Array) -> Array:
                return xp.take(array, seen, axis=-1)

            last_layer(Regression(learner, key, part(layer)), part)
        return last_layer(Regression(learner, key, layer), lambda array: array)


def _root_mean_square(xp: Array, amounts: Array) -> Array:
    return xp.sqrt((amounts * amounts).mean(axis=-1, keepdims=True))


def _in_units_of(xp: Array, amounts: Array, scale: Array) -> Array:
    """[group, (amount, scale), sample], so that the scale is about one."""
    return xp.stack([amounts, scale], axis=1) / (_root_mean_square(xp, scale)[:, None] + 1e-6)
