"""The move for what all units' equations share with the factors."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag, solve_triangular

from macrozoo.kernels import FlooredGamma, RandomWalk, draws, regressions
from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.point import Point, Values
from macrozoo.kernels.random_walk import tridiagonal_normal
from macrozoo.kernels.regressions import Slope
from macrozoo.models.definition import OBSERVED, VOLATILITY

_VARIANCE = "constant_mean_variance"
# An intercept's steps, over its equation's whole error, where they matter.
_TYPICAL_DRIFT = 0.3


@dataclass(frozen=True)
class WithoutFactors:
    """Common constants, intercepts and impacts with the factors integrated out, and then new factors.

    A series that is nearly all factor pins these down given the factors, and the factors given these. If the common
    constants are `shrunk`, their prior variances move first, with all of these integrated out.

    A factor can stand in for h's quick movements, and a drifting intercept for its slow ones. So with `drifts`, each
    intercept's walk moves too, along h's trend.
    """

    shrunk: bool
    drifts: bool

    name = "constants and impacts with the factors integrated out"
    every, phase = 3, 1

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        values, keys = point.values, jax.random.split(key, 3)
        x, anchored, anchor_values = (point.kwargs[name] for name in ("x", "anchored", "anchor_values"))
        (units, periods, terms), h = x.shape, values[VOLATILITY]

        def packed(parts: Mapping[str, Array]) -> Array:
            """A row for each variable."""
            return jnp.hstack([parts["constant_mean"], parts["constant_deviation"][..., 0].T, parts["impact"].T])

        def unpacked(rows: Array, factors: Array) -> Values:
            mean, intercept, impact, _ = jnp.split(rows, terms + units * np.arange(3), axis=1)
            deviation = values["constant_deviation"].at[..., 0].set(intercept.T)
            return {"constant_mean": mean, "constant_deviation": deviation, "impact": impact.T, "factors": factors}

        rows, own = packed(values), jnp.column_stack([jnp.ones(periods), h])
        zeros = unpacked(jnp.zeros_like(rows), jnp.zeros_like(values["factors"]))
        before = {_VARIANCE: values[_VARIANCE]} if self.shrunk else {}
        # The model is read with all that moves blank, so that after any edit it is the same from both ends of a move.
        blank = point.at({**zeros, **{name: jnp.ones_like(value) for name, value in before.items()}})
        if self.drifts:
            (trend, along), drift = _trend(h, values["walk"][:, :, 0]), _intercept_drift(values)
            blank = blank.at({"walk": values["walk"].at[:, :, 0].add(-along[..., None] * trend)})
        priors = {name: normal_prior(blank, name) for name in zeros}
        centre, sd = (packed({name: prior[index] for name, prior in priors.items()}) for index in (0, 1))
        (usual, spread), observed = priors["factors"], scalars(blank, OBSERVED)
        loadings = jnp.where(anchored, anchor_values, values["free_loadings"])
        if self.drifts:
            own, rows = jnp.column_stack([own, trend]), jnp.hstack([rows, (drift * along).T])
            centre, sd = jnp.hstack([centre, 0 * drift.T]), jnp.hstack([sd, jnp.abs(drift).T])
        design = jnp.dstack([x, jnp.tile(own, (units, 1, 1))])
        # Where each unit's coefficients stand in a row.
        places = np.array([[*range(terms), *range(terms + unit, rows.shape[1], units)] for unit in range(units)])

        def errors(rows: Array, factors: Array) -> Array:
            return observed.residual - rows[:, places].swapaxes(0, 1) @ design.mT - loadings @ factors.T

        def sd_at(variances: Values) -> Array:
            return sd.at[:, :terms].set(jnp.sqrt(variances[_VARIANCE])) if variances else sd

        def followed(rows: Array, factors: Array, variances: Values) -> Array:
            fit = (observed.precision * errors(rows, factors) ** 2).sum() + (((factors - usual) / spread) ** 2).sum()
            fit += (((rows - centre) / sd_at(variances)) ** 2 + 2 * jnp.log(sd_at(variances))).sum()
            return sum(blank.sites[name].family.log_prob(value).sum() for name, value in variances.items()) - fit / 2

        left, weighted = errors(centre, usual), observed.precision[..., None] * loadings[:, :, None]
        inner = jnp.einsum("ijta,ijb->tab", weighted, loadings) + jnp.eye(usual.shape[1]) / spread[:, None] ** 2
        inverse = solve_triangular(
            jnp.linalg.cholesky(inner), jnp.broadcast_to(jnp.eye(usual.shape[1]), inner.shape), lower=True
        )
        whitened = jnp.einsum("tab,ijtb->ijta", inverse, weighted)
        apart = jnp.einsum("ijta,tq->tajqi", whitened, own).reshape(*usual.shape, len(sd), -1)
        cross = jnp.concatenate([jnp.einsum("ijta,itq->tajq", whitened, x), apart], axis=-1).reshape(usual.size, -1)
        towards = jnp.einsum("ijta,ijt->ta", whitened, left).ravel()

        grams = jnp.einsum("ijpt,itq->jipq", observed.precision[:, :, None] * design.mT[:, None], design)
        gram = jnp.zeros((*sd.shape, sd.shape[1])).at[:, places[:, :, None], places[:, None]].add(grams)
        shift = jnp.zeros_like(sd).at[:, places].add((observed.precision * left @ design).swapaxes(0, 1))
        slope = Slope(block_diag(*gram) - cross.T @ cross, shift.ravel() - towards @ cross)

        after = {k: _shrunk(keys[0], v, blank.sites[k].family, slope, sd_at(before)) for k, v in before.items()}
        scale = sd_at(after).ravel()
        root = jnp.linalg.cholesky(scale[:, None] * slope.gram * scale + jnp.eye(sd.size))
        gap = scale * draws.normal(keys[1], root, scale * slope.shift)
        noise = (towards - cross @ gap).reshape(usual.shape) + jax.random.normal(keys[2], usual.shape)
        drawn = centre + gap.reshape(sd.shape), usual + (inverse * noise[..., None]).sum(axis=1)
        proposed = {**unpacked(*drawn), **after}
        if self.drifts:
            proposed["walk"] = (
                values["walk"].at[:, :, 0].add((drawn[0][:, -units:].T / drift - along)[..., None] * trend)
            )
        # The step is reversible for the model as it was read, so the final test counts only what that leaves out.
        return proposed, followed(rows, values["factors"], before) - followed(*drawn, after)


def _intercept_drift(values: Values) -> Array:
    return values["drift_mean"][..., 0] + values["drift_deviation"][..., 0]


def _trend(h: Array, walks: Array) -> tuple[Array, Array]:
    """A smooth path whose squared steps sum to 1, and each walk's multiple of it, which is standard normal a priori."""
    diagonal, left = RandomWalk(_TYPICAL_DRIFT, len(h)).precision()
    trend = tridiagonal_normal(diagonal + 1, left, h - h.mean(), 0.0)
    steps = jnp.diff(trend, prepend=0)
    size = jnp.linalg.norm(steps)
    return trend / size, jnp.diff(walks, prepend=0) @ steps / size


def _shrunk(key: Array, variance: Array, prior: FlooredGamma, slope: Slope, sd: Array) -> Array:
    """New variances of the common constants, which start each row of `sd`.

    They are taken forwards or backwards at random, which makes the pass reversible.
    """
    keys = jax.random.split(key)
    backwards = jax.random.bernoulli(keys[0])

    def ordered(values: Array | np.ndarray) -> Array:
        flat = jnp.broadcast_to(values, variance.shape).ravel()
        return jnp.where(backwards, flat[::-1], flat)

    places = ordered(np.arange(sd.size).reshape(sd.shape)[:, : variance.shape[1]])
    left = regressions.integrate(slope, sd.ravel(), jnp.zeros(sd.size))[1]
    left = Slope(left.gram[places][:, places], left.shift[places])
    drawn = regressions.shrink(keys[1], left, *map(ordered, (variance, prior.concentration, prior.rate)))
    return ordered(drawn.reshape(variance.shape)).reshape(variance.shape)
