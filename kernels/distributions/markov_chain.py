"""A path of regimes as one NumPyro distribution."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.sampling.hmm import invert_cdf


class MarkovChain(Distribution):
    """Paths of `periods` regimes, counted from 0.

    Args:
        transition: `(..., K, K)`, where `[i, j]` is the probability of moving from i to j. With
            `time_varying`, `(..., periods - 1, K, K)`, where entry t moves period t to t + 1.
            Leading axes make a batch of independent chains.
        periods: the length of a path.
        initial: `(..., K)` probabilities for the first period. Uniform by default.
    """

    arg_constraints = {"transition": constraints.simplex, "initial": constraints.simplex}
    pytree_aux_fields = ("time_varying",)

    def __init__(
        self,
        transition: ArrayLike,
        periods: int,
        initial: ArrayLike | None = None,
        *,
        time_varying: bool = False,
        validate_args: bool | None = None,
    ) -> None:
        self.transition = jnp.asarray(transition, float)
        regimes = self.transition.shape[-1] if self.transition.ndim else 0
        own = (periods - 1, regimes, regimes) if time_varying else (regimes, regimes)
        if self.transition.shape[-len(own) :] != own:
            raise InputError(f"MarkovChain's transition has shape {self.transition.shape}. It must end in {own}.")
        self.initial = jnp.full(regimes, 1 / regimes) if initial is None else jnp.asarray(initial, float)
        if self.initial.shape[-1:] != (regimes,):
            raise InputError(f"MarkovChain's initial has shape {self.initial.shape}. It must end in {regimes}.")
        self.time_varying = time_varying
        batch = lax.broadcast_shapes(self.transition.shape[: -len(own)], self.initial.shape[:-1])
        super().__init__(batch, (periods,), validate_args=validate_args)

    @property
    def regimes(self) -> int:
        return self.transition.shape[-1]

    @property
    def support(self) -> constraints.Constraint:
        return constraints.independent(constraints.integer_interval(0, self.regimes - 1), 1)

    def moves(self, batch: tuple[int, ...]) -> Array:
        """One transition matrix for each chain of `batch` and each step."""
        stack = self.transition if self.time_varying else self.transition[..., None, :, :]
        return jnp.broadcast_to(stack, (*batch, self.event_shape[0] - 1, self.regimes, self.regimes))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        batch = sample_shape + self.batch_shape
        uniform = jax.random.uniform(key, batch + self.event_shape)
        first = invert_cdf(self.initial, uniform[..., 0])
        choices = jnp.moveaxis(invert_cdf(self.moves(batch), uniform[..., 1:, None]), -2, 0)
        _, later = lax.scan(lambda now, row: (_pick(row, now),) * 2, first, choices)
        return jnp.moveaxis(jnp.concatenate([first[None], later]), 0, -1)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        batch = lax.broadcast_shapes(jnp.shape(value)[:-1], self.batch_shape)
        path = jnp.broadcast_to(jnp.asarray(value, int), batch + self.event_shape)
        first = _pick(jnp.broadcast_to(self.initial, (*batch, self.regimes)), path[..., 0])
        flat = self.moves(batch).reshape(*batch, self.event_shape[0] - 1, self.regimes**2)
        steps = _pick(flat, path[..., :-1] * self.regimes + path[..., 1:])
        return jnp.log(first) + jnp.log(steps).sum(axis=-1)


def _pick(rows: Array, index: Array) -> Array:
    return jnp.take_along_axis(rows, index[..., None], axis=-1)[..., 0]
