"""A prior on a VAR's coefficients that does not depend on the origin of the data."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, biject_to, constraints, transforms
from numpyro.distributions.util import validate_sample

from macrozoo.kernels.errors import InputError


class Centred(Distribution):
    """Coefficients in the data's units, whose `prior` describes the VAR of the series less their means.

    The slopes have that prior as it stands. Its first column is for `intercept + slopes @ regressor_means - mean`, so
    adding a constant to a series moves the intercepts and nothing else. The change of variables keeps volumes.

    Args:
        prior: any distribution of shape `(..., variable, regressor)`. Its columns are the intercept, lag 1 of every
            variable, and then any others.
        regressor_means: 0 for the intercept, and then each regressor's mean. Further columns are taken to have mean 0.
    """

    arg_constraints: dict[str, Any] = {}
    pytree_data_fields = ("base_dist", "regressor_means")

    def __init__(self, prior: Distribution, regressor_means: ArrayLike, *, validate_args: bool | None = None) -> None:
        means, shape = jnp.asarray(regressor_means, float), prior.shape()
        if len(shape) < 2 or means.ndim != 1 or not shape[-2] < len(means) <= shape[-1]:
            raise InputError(
                f"Centred has a prior of shape {shape} and regressor_means of shape {means.shape}. The prior needs a "
                "row for each variable and a column for each regressor, the intercept first. If you have dropped "
                "regressors, drop their means too."
            )
        self.base_dist = prior.to_event(max(0, 2 - prior.event_dim))
        self.regressor_means = jnp.pad(means, (0, shape[-1] - len(means)))
        super().__init__(self.base_dist.batch_shape, self.base_dist.event_shape, validate_args=validate_args)

    @property
    def support(self) -> constraints.Constraint:
        return _CentredSupport(self.base_dist.support, self.regressor_means)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return uncentre(self.base_dist.sample(key, sample_shape), self.regressor_means)

    @validate_sample
    def log_prob(self, value: Array) -> Array:
        return self.base_dist.log_prob(centre(value, self.regressor_means))


def centre(coefs: Array, means: Array) -> Array:
    """`(..., variable, regressor)` coefficients, as they are for the series less their `means`."""
    return coefs + _in_first_column(_level_gap(coefs, means), len(means))


def uncentre(coefs: Array, means: Array) -> Array:
    """The inverse of `centre`."""
    return coefs - _in_first_column(_level_gap(coefs, means), len(means))


def centre_step(step: Array, means: Array) -> Array:
    """The change in centred coefficients when the others change by `step`. Negative `means` give the inverse."""
    return step + _in_first_column(step @ means, len(means))


def centre_regressors(x: Array, means: Array) -> Array:
    """`(time, regressor)` values that give the same fit with centred steps as `x` does with the others."""
    return x - x[:, :1] * means


def _level_gap(coefs: Array, means: Array) -> Array:
    return coefs @ means - means[1 : 1 + jnp.shape(coefs)[-2]]


def _in_first_column(values: Array, width: int) -> Array:
    return jnp.where(jnp.arange(width) == 0, values[..., None], 0)


class _CentredSupport(constraints.Constraint):
    def __init__(self, base: constraints.Constraint, means: Array) -> None:
        self.base, self.means = base, means

    @property
    def event_dim(self) -> int:
        return self.base.event_dim

    def __call__(self, value: Array) -> Array:
        return self.base(centre(value, self.means))

    def feasible_like(self, prototype: Array) -> Array:
        return uncentre(self.base.feasible_like(prototype), self.means)

    def tree_flatten(self) -> Any:
        return (self.base, self.means), (("base", "means"), {})


class _Uncentre(transforms.Transform):
    domain = codomain = constraints.real_matrix

    def __init__(self, means: Array) -> None:
        self.means = means

    def __call__(self, centred: Array) -> Array:
        return uncentre(centred, self.means)

    def _inverse(self, coefs: Array) -> Array:
        return centre(coefs, self.means)

    def log_abs_det_jacobian(self, centred: Array, coefs: Array, intermediates: Any = None) -> Array:
        return jnp.zeros(jnp.shape(centred)[:-2])

    def tree_flatten(self) -> Any:
        return (self.means,), (("means",), {})


@biject_to.register(_CentredSupport)
def _from_unconstrained(support: _CentredSupport) -> transforms.Transform:
    """NUTS then moves the centred coefficients, which are far less correlated."""
    return transforms.ComposeTransform([biject_to(support.base), _Uncentre(support.means)])
