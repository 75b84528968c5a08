"""Regime labels: which axes of which sites they index, whether the model cares, and a move that swaps them.

If the density is the same under every renaming of the regimes, labels mean nothing and draws may be
relabelled afterwards. If not, the labels are the user's. The posterior then has a mode for each
renaming, of unequal weight, and plain Gibbs stays in the one it starts near. `LabelSwap` crosses them.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from macrozoo.kernels.blocks import Block
from macrozoo.kernels.infer.planner import Planner
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trees import join, length, take

_LARGEST_SEARCH = 1024


@dataclass(frozen=True)
class Labels:
    """The site that holds the path, and for every other site the axes that run over regimes."""

    path: str
    regimes: int
    axes: Mapping[str, tuple[int, ...]]

    def permute(self, values: Values, order: Any) -> Values:
        """The sites that change when old regime `order[k]` becomes regime k. Takes NumPy or JAX arrays."""
        moved = {self.path: order.argsort()[values[self.path]]}
        for name, axes in self.axes.items():
            moved[name] = values[name]
            for axis in axes:
                moved[name] = moved[name].take(order, axis=axis)
        return moved

    def permute_each(self, points: Values, orders: np.ndarray) -> Values:
        """A stack of points, each permuted by its own row of `orders`."""
        moved = {name: np.array(values) for name, values in points.items()}
        stacked = Labels(self.path, self.regimes, {k: tuple(a + 1 for a in v) for k, v in self.axes.items()})
        for order in np.unique(orders, axis=0):
            rows = (orders == order).all(axis=1)
            for name, values in stacked.permute(take(points, rows), order).items():
                moved[name][rows] = values
        return moved


def same_density(planner: Planner, points: Values, moved: Values) -> bool:
    """Whether the joint density is the same, to rounding, at each point and at its moved copy."""
    before, after = (np.array(list(planner.scatterer.terms(p).values())) for p in (points, moved))
    size = 1 + np.abs(np.nan_to_num(before, posinf=0, neginf=0)).sum(axis=0)
    return bool(np.isclose(before.sum(axis=0) / size, after.sum(axis=0) / size, 0, 1e-9, equal_nan=True).all())


def is_symmetric(planner: Planner, labels: Labels, points: Values) -> bool:
    """Whether the density ignores labels at `points`. One rotation and one exchange generate every renaming."""
    names = list(range(labels.regimes))
    generators = {(*names[1:], 0), (1, 0, *names[2:])}
    return all(
        same_density(planner, points, labels.permute_each(points, np.tile(order, (length(points), 1))))
        for order in generators
    )


def find_labels(
    planner: Planner, path: str, regimes: int, known: Mapping[str, tuple[int, ...]], points: Values
) -> Labels:
    """Complete `known` with the regime axes of the user's own sites: those that leave most densities unchanged."""
    choices = {}
    for name, site in planner.structure.latent.items():
        fitting = [axis for axis, size in enumerate(site.shape) if size == regimes]
        if name != path and name not in known and fitting:
            choices[name] = [axes for count in range(3) for axes in itertools.combinations(fitting, count)]
    candidates = [
        Labels(path, regimes, {k: v for k, v in {**known, **dict(zip(choices, choice, strict=True))}.items() if v})
        for choice in itertools.islice(itertools.product(*choices.values()), _LARGEST_SEARCH)
    ]
    if len(candidates) == 1:
        return candidates[0]
    point, rotation = take(points, slice(1)), np.roll(np.arange(regimes), 1)[None]
    before = planner.scatterer.terms(point)
    after = planner.scatterer.terms(join([labels.permute_each(point, rotation) for labels in candidates]))
    # The data's density counts first: a renaming that changes the fit is no renaming.
    weights = {name: 1 if site.latent or site.factor else len(before) for name, site in planner.structure.sites.items()}
    unchanged = sum(weights[name] * np.isclose(after[name], before[name], 1e-9, 1e-9) for name in before)
    return candidates[int(np.argmax(unchanged))]


@dataclass(frozen=True)
class LabelSwap:
    """Exchange two regimes' labels, and draw the sites of `redrawn` afresh to suit their new priors."""

    labels: Labels
    redrawn: Sequence[Block]

    name = "label swap"
    every = 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        """New values, and the log of the reverse proposal's density over this one's."""
        pair_key, *keys = jax.random.split(key, len(self.redrawn) + 1)
        # The two may be the same regime. Otherwise, a swap that is always accepted would alternate.
        pair = jax.random.randint(pair_key, (2,), 0, self.labels.regimes)
        order = jnp.arange(self.labels.regimes).at[pair].set(pair[::-1])
        proposed, log_ratio = self.labels.permute(point.values, order), jnp.zeros(())
        for block, block_key in zip(self.redrawn, keys, strict=True):
            conditional = block.conditional(point.at(proposed))
            drawn = conditional.sample(block_key)
            proposed.update(drawn)
            log_ratio -= conditional.log_prob(drawn)
        back = point.at(self.labels.permute(proposed, order))
        for block in self.redrawn:
            original = {name: point.values[name] for name in block.sites}
            log_ratio += block.conditional(back).log_prob(original)
            back = back.at(original)
        return proposed, log_ratio
