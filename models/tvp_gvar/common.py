"""The move for what all units' equations share with the factors."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag, solve_triangular

from macrozoo.kernels import draws, regressions
from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.regressions import Slope
from macrozoo.models.definition import OBSERVED, VOLATILITY

VARIANCE = "constant_mean_variance"


@dataclass(frozen=True)
class WithoutFactors:
    """Common constants, intercepts and impacts with the factors integrated out, and then new factors.

    A series that is nearly all factor pins these down given the factors, and the factors given these. If the
    common constants are `shrunk`, their prior variances move first, with all of these integrated out.
    """

    shrunk: bool
    every: int = 3

    name = "constants and impacts with the factors integrated out"
    phase = 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        x, anchored, anchor_values = (point.kwargs[name] for name in ("x", "anchored", "anchor_values"))
        (units, periods, terms), (own_key, factor_key, shrink_key) = x.shape, jax.random.split(key, 3)

        def packed(parts: Mapping[str, Array]) -> Array:
            """A row for each variable."""
            return jnp.hstack([parts["constant_mean"], parts["constant_deviation"][..., 0].T, parts["impact"].T])

        def unpacked(rows: Array, factors: Array) -> Values:
            mean, intercept, impact = jnp.split(rows, [terms, terms + units], axis=1)
            deviation = point.values["constant_deviation"].at[..., 0].set(intercept.T)
            return {"constant_mean": mean, "constant_deviation": deviation, "impact": impact.T, "factors": factors}

        now = packed(point.values), point.values["factors"]
        zeros = unpacked(*map(jnp.zeros_like, now))
        blank = point.at(zeros)
        priors = {name: normal_prior(blank, name) for name in zeros}
        (centre, sd), (usual, spread) = (
            (packed({k: v[i] for k, v in priors.items()}) for i in (0, 1)),
            priors["factors"],
        )
        observed, loadings = (
            scalars(blank, OBSERVED),
            jnp.where(anchored, anchor_values, point.values["free_loadings"]),
        )
        own = jnp.column_stack([jnp.ones(periods), point.values[VOLATILITY]])
        design = jnp.dstack([x, jnp.tile(own, (units, 1, 1))])
        # Where each unit's coefficients stand in a row.
        places = np.array([[*range(terms), terms + unit, terms + units + unit] for unit in range(units)])

        def errors(rows: Array, factors: Array) -> Array:
            return observed.residual - rows[:, places].swapaxes(0, 1) @ design.mT - loadings @ factors.T

        def sd_at(variances: Values) -> Array:
            return sd.at[:, :terms].set(jnp.sqrt(variances[VARIANCE])) if variances else sd

        def followed(rows: Array, factors: Array, variances: Values) -> Array:
            fit = (observed.precision * errors(rows, factors) ** 2).sum() + (((factors - usual) / spread) ** 2).sum()
            fit += (((rows - centre) / sd_at(variances)) ** 2 + 2 * jnp.log(sd_at(variances))).sum()
            return sum(point.sites[name].family.log_prob(value).sum() for name, value in variances.items()) - fit / 2

        pulls, weighted = (
            observed.precision * errors(centre, usual),
            observed.precision[..., None] * loadings[:, :, None],
        )
        inner = jnp.einsum("ijta,ijb->tab", weighted, loadings) + jnp.eye(usual.shape[1]) / spread[:, None] ** 2
        inverse = solve_triangular(
            jnp.linalg.cholesky(inner), jnp.broadcast_to(jnp.eye(usual.shape[1]), inner.shape), lower=True
        )
        whitened = jnp.einsum("tab,ijtb->ijta", inverse, weighted)
        apart = jnp.einsum("ijta,tq->tajqi", whitened, own).reshape(*usual.shape, len(sd), -1)
        cross = jnp.concatenate([jnp.einsum("ijta,itq->tajq", whitened, x), apart], axis=-1)
        cross = cross.reshape(usual.size, -1)
        towards = jnp.einsum("ijta,ijt->ta", whitened, errors(centre, usual)).ravel()

        grams = jnp.einsum("ijpt,itq->jipq", observed.precision[:, :, None] * design.mT[:, None], design)
        gram = jnp.zeros((*sd.shape, sd.shape[1])).at[:, places[:, :, None], places[:, None]].add(grams)
        shift = jnp.zeros_like(sd).at[:, places].add((pulls @ design).swapaxes(0, 1)).ravel() - towards @ cross
        slope = Slope(block_diag(*gram) - cross.T @ cross, shift)
        before = after = {VARIANCE: point.values[VARIANCE]} if self.shrunk else {}
        if self.shrunk:
            after = {VARIANCE: _shrunk(shrink_key, point, slope, sd_at(before))}
        scale = sd_at(after).ravel()
        root = jnp.linalg.cholesky(scale[:, None] * slope.gram * scale + jnp.eye(sd.size))
        gap = scale * draws.normal(own_key, root, scale * shift)
        noise = (towards - cross @ gap).reshape(usual.shape) + jax.random.normal(factor_key, usual.shape)
        drawn = centre + gap.reshape(sd.shape), usual + (inverse * noise[..., None]).sum(axis=1)
        # The step is reversible for the model as it was read, so the final test counts only what that leaves out.
        return {**unpacked(*drawn), **after}, followed(*now, before) - followed(*drawn, after)


def _shrunk(key: Array, point: Point, slope: Slope, sd: Array) -> Array:
    """New variances of the common constants, which start each row of `sd`. They go forwards or backwards at random."""
    variance, prior, keys = point.values[VARIANCE], point.sites[VARIANCE].family, jax.random.split(key)
    backwards = jax.random.bernoulli(keys[0])

    def ordered(values: Array | np.ndarray) -> Array:
        flat = jnp.broadcast_to(values, variance.shape).ravel()
        return jnp.where(backwards, flat[::-1], flat)

    places = ordered(np.arange(sd.size).reshape(sd.shape)[:, : variance.shape[1]])
    left = regressions.integrate(slope, sd.ravel(), jnp.zeros(sd.size))[1]
    left = Slope(left.gram[places][:, places], left.shift[places])
    drawn = regressions.shrink(keys[1], left, *map(ordered, (variance, prior.concentration, prior.rate)))
    return ordered(drawn.reshape(variance.shape)).reshape(variance.shape)
