"""A normal prior on coefficients, some of which are exactly 0."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import biject_to, constraints, transforms

from macrozoo.kernels.distributions.centred import Centred, centre, uncentre


class WithZeros(dist.Distribution):
    """The entries that are `free` keep their `normal` prior, which is `Centred` on the `means`. The others are 0.

    The intercepts may be 0 only if the means are.
    """

    arg_constraints: dict[str, Any] = {}
    pytree_data_fields = ("base_dist", "means")
    pytree_aux_fields = ("free",)

    def __init__(self, normal: dist.Distribution, means: Array, free: np.ndarray) -> None:
        self.base_dist, self.means, self.free = Centred(normal.mask(free).to_event(free.ndim), means), means, free
        super().__init__((), free.shape, validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        return _Subspace(self.means, self.free)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return uncentre(jnp.where(self.free, self.base_dist.base_dist.sample(key, sample_shape), 0), self.means)

    def log_prob(self, value: Array) -> Array:
        return jnp.where(self.support(value), self.base_dist.log_prob(value), -jnp.inf)


class _Subspace(constraints.Constraint):
    def __init__(self, means: Array, free: np.ndarray) -> None:
        self.means, self.free = means, free

    @property
    def event_dim(self) -> int:
        return self.free.ndim

    def __call__(self, value: Array) -> Array:
        return (self.free | (value == 0)).all(axis=tuple(range(-self.free.ndim, 0)))

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> Any:
        return (self.means,), (("means",), {"free": self.free})


class _FromFree(transforms.Transform):
    """From a vector of the free entries, centred."""

    domain = constraints.real_vector

    def __init__(self, support: _Subspace) -> None:
        self.subspace = support

    @property
    def codomain(self) -> constraints.Constraint:
        return self.subspace

    def __call__(self, vector: Array) -> Array:
        whole = jnp.zeros(self.forward_shape(vector.shape)).at[..., *np.nonzero(self.subspace.free)].set(vector)
        return uncentre(whole, self.subspace.means)

    def _inverse(self, coefs: Array) -> Array:
        return centre(coefs, self.subspace.means)[..., *np.nonzero(self.subspace.free)]

    def log_abs_det_jacobian(self, vector: Array, coefs: Array, intermediates: Any = None) -> Array:
        return jnp.zeros(vector.shape[:-1])

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], *self.subspace.free.shape)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[: -self.subspace.free.ndim], int(self.subspace.free.sum()))

    def tree_flatten(self) -> Any:
        return (self.subspace,), (("subspace",), {})


biject_to.register(_Subspace, _FromFree)


def restricted(precision: Array, gradient: Array, free: np.ndarray) -> tuple[Array, Array]:
    """A normal's precision and gradient, given that it does not move the entries that are not `free`.

    Those become independent of the rest, so a draw's values there are to be dropped.
    """
    if free.all():
        return precision, gradient
    free = free.reshape(gradient.shape)
    return jnp.where(free[..., None] & free[..., None, :], precision, jnp.eye(free.shape[-1])), gradient * free
