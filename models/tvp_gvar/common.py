"""The move for what all units' equations share with the factors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag, solve_triangular

from macrozoo.kernels import FlooredGamma, RandomWalk
from macrozoo.kernels.blocks.equations import normal_prior, scalars
from macrozoo.kernels.sampling import draws
from macrozoo.kernels.sampling.tridiagonal import tridiagonal_normal
from macrozoo.kernels.steps import regressions
from macrozoo.kernels.steps.regressions import Slope
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.tvp_gvar.sampler import TURN
from macrozoo.record.names import OBSERVED, VOLATILITY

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

    The cost is cubic in the units whose own terms move, so `most` of them are drawn at random if there are more.
    """

    shrunk: bool
    drifts: bool
    most: int = 8

    name = "constants and impacts with the factors integrated out"
    every, phase = TURN, TURN // 2

    def propose(self, point: Point, key: Array) -> tuple[Values, Array]:
        keys, units = jax.random.split(key, 4), len(point.argument("x"))
        some = jax.random.permutation(keys[3], units)[: self.most] if units > self.most else jnp.arange(units)
        model = _Rows(point, some, self.shrunk, self.drifts)
        slope, factors_given = model.integrated()

        sd, before = model.sd(model.variances), model.variances
        after = {name: _shrunk(keys[0], value, model.prior(name), slope, sd) for name, value in before.items()}
        scale = model.sd(after).ravel()
        root = jnp.linalg.cholesky(scale[:, None] * slope.gram * scale + jnp.eye(sd.size))
        gap = scale * draws.normal(keys[1], root, scale * slope.shift)
        drawn = model.centre + gap.reshape(sd.shape), factors_given(keys[2], gap)
        # The step is reversible for the model as it was read, so the final test counts only what that leaves out.
        ratio = model.log_density(model.now, point.values["factors"], before) - model.log_density(*drawn, after)
        return {**model.whole(*drawn), **after}, ratio


class _Rows:
    """The model as a function of the factors, and of a row for each variable: its common constants, and then `some`
    units' intercepts, their impacts, and any multiples of h's trend in their intercepts.

    It is read with all of those blank. So after any edit it is the same from both ends of a move, as the test needs.
    """

    def __init__(self, point: Point, some: Array, shrunk: bool, drifts: bool) -> None:
        values, self._some, self._x = point.values, some, point.argument("x")
        (units, periods, terms), h = self._x.shape, values[VOLATILITY]
        self._values, self._drifts, self._own = values, drifts, jnp.column_stack([jnp.ones(periods), h])
        self.variances, self.now = {_VARIANCE: values[_VARIANCE]} if shrunk else {}, self._packed(values)
        if drifts:
            (trend, self._along), self._drift = _trend(h, values["walk"][some, :, 0]), _intercept_drift(values)[some]
            self._own = jnp.column_stack([self._own, trend])
            self.now = jnp.hstack([self.now, (self._drift * self._along).T])
        zeros = self.whole(jnp.zeros_like(self.now), jnp.zeros_like(values["factors"]))
        self._blank = point.at({**zeros, **{name: jnp.ones_like(value) for name, value in self.variances.items()}})

        priors = {name: normal_prior(self._blank, name) for name in zeros if name != "walk"}
        self.centre, self._sd = (self._packed({name: pair[k] for name, pair in priors.items()}) for k in (0, 1))
        if drifts:
            self.centre = jnp.hstack([self.centre, 0 * self._drift.T])
            self._sd = jnp.hstack([self._sd, jnp.abs(self._drift).T])
        self._factor_prior, self._observed = priors["factors"], scalars(self._blank, OBSERVED)
        self._loadings = jnp.where(point.kwargs["anchored"], point.kwargs["anchor_values"], values["free_loadings"])
        self._design = jnp.dstack([self._x, jnp.tile(self._own, (units, 1, 1))])
        # Where each unit's coefficients stand in a row. The other units' own fall beyond its end.
        first = jnp.full(units, self.now.shape[1]).at[some].set(terms + jnp.arange(len(some)))
        own = first[:, None] + len(some) * np.arange(self._own.shape[1])
        self._places = jnp.hstack([np.tile(np.arange(terms), (units, 1)), own])

    def _packed(self, parts: Mapping[str, Array]) -> Array:
        own = parts["constant_deviation"][self._some, :, 0], parts["impact"][self._some]
        return jnp.hstack([parts["constant_mean"], *(part.T for part in own)])

    def whole(self, rows: Array, factors: Array) -> Values:
        values, some = self._values, self._some
        mean, intercept, impact, multiple = jnp.split(rows, self._x.shape[-1] + len(some) * np.arange(3), axis=1)
        found = {
            "constant_mean": mean,
            "constant_deviation": values["constant_deviation"].at[some, :, 0].set(intercept.T),
            "impact": values["impact"].at[some].set(impact.T),
            "factors": factors,
        }
        if self._drifts:
            change = jnp.where(multiple.T == 0, 0, multiple.T / self._drift) - self._along
            found["walk"] = values["walk"].at[some, :, 0].add(change[..., None] * self._own[:, -1])
        return found

    def prior(self, name: str) -> FlooredGamma:
        return self._blank.sites[name].family

    def sd(self, variances: Values) -> Array:
        return self._sd.at[:, : self._x.shape[-1]].set(jnp.sqrt(variances[_VARIANCE])) if variances else self._sd

    def _errors(self, rows: Array, factors: Array) -> Array:
        coefs = rows.at[:, self._places].get(mode="fill", fill_value=0).swapaxes(0, 1)
        return self._observed.residual - coefs @ self._design.mT - self._loadings @ factors.T

    def log_density(self, rows: Array, factors: Array, variances: Values) -> Array:
        (usual, spread), sd = self._factor_prior, self.sd(variances)
        fit = (self._observed.precision * self._errors(rows, factors) ** 2).sum()
        fit += (((factors - usual) / spread) ** 2).sum() + (((rows - self.centre) / sd) ** 2 + 2 * jnp.log(sd)).sum()
        return sum(self.prior(name).log_prob(value).sum() for name, value in variances.items()) - fit / 2

    def integrated(self) -> tuple[Slope, Callable[[Array, Array], Array]]:
        """The likelihood of the rows' gap from their centre, and a way to draw the factors given that gap."""
        (usual, spread), precision, design = self._factor_prior, self._observed.precision, self._design
        left, weighted = self._errors(self.centre, usual), precision[..., None] * self._loadings[:, :, None]
        identity = jnp.tile(jnp.eye(usual.shape[1]), (len(usual), 1, 1))
        inner = jnp.einsum("ijta,ijb->tab", weighted, self._loadings) + identity / spread[:, None] ** 2
        inverse = solve_triangular(jnp.linalg.cholesky(inner), identity, lower=True)
        whitened = jnp.einsum("tab,ijtb->ijta", inverse, weighted)
        apart = jnp.einsum("ijta,tq->tajqi", whitened[self._some], self._own).reshape(*usual.shape, len(self.now), -1)
        cross = jnp.concatenate([jnp.einsum("ijta,itq->tajq", whitened, self._x), apart], axis=-1)
        cross, towards = cross.reshape(usual.size, -1), jnp.einsum("ijta,ijt->ta", whitened, left).ravel()

        grams, places = jnp.einsum("ijpt,itq->jipq", precision[:, :, None] * design.mT[:, None], design), self._places
        gram = jnp.zeros((*self.now.shape, self.now.shape[1]))
        gram = gram.at[:, places[:, :, None], places[:, None]].add(grams, mode="drop")
        shift = jnp.zeros_like(self.now).at[:, places].add((precision * left @ design).swapaxes(0, 1), mode="drop")

        def factors(key: Array, gap: Array) -> Array:
            noise = (towards - cross @ gap).reshape(usual.shape) + jax.random.normal(key, usual.shape)
            return usual + (inverse * noise[..., None]).sum(axis=1)

        return Slope(block_diag(*gram) - cross.T @ cross, shift.ravel() - towards @ cross), factors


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
