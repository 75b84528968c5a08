"""The block for a path of log-volatility that scales a normal site's errors and may shift its mean."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.distributions.autoregression import Autoregression
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.trace.gaussian import only_gaussian_child
from macrozoo.kernels.trace.point import Point

_LEAPS = 5
# The longest step of each of a sweep's trajectories, for 200 periods. The short one frees a path that starts far off.
_STEPS = np.array([0.4, 0.4, 0.03, 0.4, 0.4])


@dataclass(frozen=True)
class VolatilityBlock(Block):
    """An `Autoregression` h, where `y[t] ~ N(m[t] + g[t] @ (h[t - J], ..., h[t]), exp(h[t]) Σ[t])`.

    The path starts J periods before y. Given the rest, each period's likelihood depends on the data through one
    small matrix, which is read from the model once. The whole path then moves by a few trajectories of Hamiltonian
    Monte Carlo (Neal 2011), whose tridiagonal mass matrix is close to the full conditional's precision.
    """

    method = "volatility block"
    independent = False

    def conditional(self, point: Point) -> Conditional:
        prior = point.sites[self.site].prior(Autoregression)
        name, term = only_gaussian_child(point, self.site)
        current, (periods, n), weight = point.values[self.site], term.residual.shape, term.weight
        width = len(current) - periods + 1
        if current.ndim != 1 or width < 1:
            raise NotApplicable(f"it does not have a value for each period of {name!r}")

        def whitened(path: Array) -> Array:
            flat = only_gaussian_child(point.at({self.site: jnp.zeros_like(path)}), self.site)[1]
            moved = only_gaussian_child(point.at({self.site: path}), self.site)[1]
            return flat._replace(residual=moved.residual).whitened()

        # A period's window holds one value of each class modulo its width, so one derivative serves each class.
        classes = jnp.asarray(np.arange(len(current)) % width == np.arange(width)[:, None], float)
        errors, along = jax.linearize(whitened, jnp.zeros_like(current))
        by_class = jax.vmap(along)(classes)
        slopes = [by_class[(np.arange(periods) + j) % width, np.arange(periods)] for j in range(width)]
        parts = [errors, *slopes]
        products = [[(left * right).sum(axis=1) for right in parts] for left in parts]

        def log_density(path: Array) -> Array:
            window = [jnp.ones(periods), *(path[j : j + periods] for j in range(width))]
            squares = sum(a * b * products[i][j] for i, a in enumerate(window) for j, b in enumerate(window))
            return prior.log_prob(path) - (weight * (n * window[-1] + jnp.exp(-window[-1]) * squares)).sum() / 2

        # The mass must not depend on the path, so the errors' own size stands in for exp(h).
        precision = weight * (n + 2) / (products[0][0] + 2)
        information = [precision * products[j][j] + (j == width) * weight * n / 2 for j in range(1, width + 1)]
        diagonal = sum(jnp.pad(part, (j, width - 1 - j)) for j, part in enumerate(information))
        return Conditional(
            lambda key: {self.site: _trajectories(key, current, log_density, prior, jnp.asarray(diagonal))},
            lambda values: log_density(values[self.site]),
            (name,),
        )


def _trajectories(
    key: Array, start: Array, log_density: Callable[[Array], Array], prior: Autoregression, information: Array
) -> Array:
    """Hamiltonian moves with mass = the prior's precision + diag(information). The whole is reversible."""
    size, rho, precision = len(start), prior.persistence, prior.scale**-2
    inner = np.arange(size) > 0
    below, above = -rho * precision * inner, -rho * precision * inner[::-1]
    diagonal = precision * (1 + rho**2 * (inner & inner[::-1])) + information
    times_root = jax.linear_transpose(prior.innovations, start)

    def velocity(momentum: Array) -> Array:
        return lax.linalg.tridiagonal_solve(below, diagonal, above, momentum[:, None])[:, 0]

    def trajectory(path: Array, inputs: tuple[Array, ...]) -> tuple[Array, None]:
        longest, normal, uniform = inputs
        step = longest * min(1, (200 / size) ** 0.25) * (0.4 + 0.6 * uniform[0])

        def leap(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            position, momentum = state
            position += step * velocity(momentum)
            return position, momentum + step * jax.grad(log_density)(position)

        def energy(position: Array, momentum: Array) -> Array:
            return momentum @ velocity(momentum) / 2 - log_density(position)

        momentum = times_root(normal[0])[0] + jnp.sqrt(information) * normal[1]
        end, last = lax.fori_loop(0, _LEAPS, leap, (path, momentum + step / 2 * jax.grad(log_density)(path)))
        before, after = energy(path, momentum), energy(end, last - step / 2 * jax.grad(log_density)(end))
        return jnp.where(jnp.isnan(before), jnp.nan, jnp.where(jnp.log(uniform[1]) < before - after, end, path)), None

    normal_key, uniform_key = jax.random.split(key)
    noise = jax.random.normal(normal_key, (len(_STEPS), 2, size)), jax.random.uniform(uniform_key, (len(_STEPS), 2))
    return lax.scan(trajectory, start, (jnp.asarray(_STEPS), *noise))[0]
