"""What a model function says about one period given the past: its paths' steps, and the distribution of its series."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax
from jax.scipy.special import gammaln

from macrozoo.kernels.sampling.draws import student_weight
from macrozoo.kernels.statespace.function import EXOGENOUS, SERIES, SIMULATED, SeriesFunction
from macrozoo.kernels.statespace.names import MIXING, PATH, VOLATILITY
from macrozoo.kernels.statespace.paths import Control, Independent, Path
from macrozoo.kernels.statespace.program import PeriodProgram
from macrozoo.kernels.trace.gaussian import Gaussian
from macrozoo.kernels.trace.point import Values

_NORMAL = (dist.Normal, dist.MultivariateNormal, dist.LowRankMultivariateNormal)


class Moment(NamedTuple):
    """One draw in period `t`: its parameters, its windows, and the dated arrays that are given."""

    parameters: Values
    windows: Values
    given: Values
    t: Array


class Errors(NamedTuple):
    """In the data's units. The last axis of `df` and `weight` has one entry if a unit's errors share theirs."""

    mean: Array  # (unit, variable)
    root: Array  # (unit, variable, shock)
    df: Array
    weight: Array


class PeriodModel:
    """If it is `student`, the path of Gamma weights is integrated out, and the errors are Student-t."""

    def __init__(self, function: SeriesFunction, paths: Mapping[str, Path], given: Values) -> None:
        self.lagging, self.paths = function.lagging, paths
        self.program = program = PeriodProgram(function, paths, given)
        self.mean_reads = program.reads(program.errors["loc"])
        # Otherwise the function is in structural form, or observes residuals.
        self.reduced = program.observes_data and min(self.mean_reads.get(SERIES, {1}) or {0}) > 0
        self.laplace, mixing = program.family is dist.Laplace, paths.get(MIXING)
        self.student = (
            isinstance(mixing, Independent)
            and mixing.family is dist.Gamma
            and program.family in _NORMAL
            and program.latent[MIXING].size == function.periods(given) * len(self.lagging.scale)
        )

    @property
    def stepped(self) -> list[str]:
        return [name for name in self.paths if not (self.student and name == MIXING)]

    @property
    def is_normal(self) -> bool:
        return self.program.family in _NORMAL and not self.student

    def prior(self, now: Moment, name: str) -> Values:
        return self.program.evaluate(self.program.priors[name], *now)

    def get(self, now: Moment, name: str, lag: int = 0) -> Array:
        return self.program.windows[name].get(now.windows[name], now.t, lag)

    def set(self, now: Moment, name: str, values: Array, lag: int = 0) -> Moment:
        """`values` has a row for each period, up to `lag` before this one."""
        rows = self.program.windows[name].set(now.windows[name], now.t, values, lag)
        return now._replace(windows={**now.windows, name: rows})

    def advanced(self, now: Moment) -> Moment:
        windows = {name: self.program.windows[name].advanced(rows) for name, rows in now.windows.items()}
        return now._replace(windows=windows, t=now.t + 1)

    def moved(self, now: Moment, key: Array, control: Control, without: str | None = None) -> tuple[Moment, Array]:
        """With this period's value of each path drawn in the function's order, and the log of their weight."""
        total, names = jnp.zeros(()), [name for name in self.stepped if name != without]
        for name, own_key in zip(names, jax.random.split(key, len(names)), strict=True):
            own = control._replace(regime=Control().regime) if name == VOLATILITY else Control(wide=control.wide)
            own = Control(control.regime) if name == PATH else own
            value, weight = self.paths[name].step(self.prior(now, name), self.get(now, name, 1), now.t, own_key, own)
            now, total = self.set(now, name, value[None]), total + weight
        return now, total

    def begun(self, now: Moment, key: Array) -> Moment:
        """Just before period 0, with fresh values for whatever its paths have before then."""
        extra = max([0, *(path.extra for path in self.paths.values())])

        def step(t: Array, windows: Values) -> Values:
            before = self.advanced(now._replace(windows=windows, t=t - 1))
            return {
                **self.moved(before, jax.random.fold_in(key, t + extra), Control())[0].windows,
                SERIES: windows[SERIES],
            }

        return now._replace(windows=lax.fori_loop(-extra, 0, step, now.windows) if extra else now.windows)

    def errors(self, now: Moment, mixing: Any = 1.0) -> Errors:
        """`mixing` is the value at which integrated weights are held."""
        program, location, scale = self.program, self.lagging.location, self.lagging.scale
        if self.student:
            now = self.set(now, MIXING, jnp.full_like(self.get(now, MIXING), mixing)[None])
        found = program.evaluate({k: v for k, v in program.errors.items() if k != "residual"}, *now)
        df = 2 * self.prior(now, MIXING)["concentration"].reshape(-1, 1) if self.student else found["df"]
        if self.reduced:
            return Errors(location + scale * found["loc"], scale[..., None] * found["root"], df, found["weight"])

        def residual(y: Array) -> Array:
            return program.evaluate(program.errors["residual"], *self.set(now, SERIES, y.reshape(1, -1)))

        y = self.get(now, SERIES).reshape(scale.shape)
        inverse = jnp.linalg.inv(jnp.einsum("uiuj->uij", jax.jacfwd(residual)(y)))
        root = inverse @ found["root"]
        root = jnp.linalg.cholesky(root @ root.mT) if df.shape[-1] == 1 or program.family is dist.Normal else root
        return Errors(y - (inverse @ residual(y)[..., None])[..., 0], root, df, found["weight"])

    def slopes(self, now: Moment) -> Array:
        """(series, series * lag): the mean's derivatives with respect to the recent values, lag 1 first."""
        recent = jnp.stack([self.get(now, SERIES, lag + 1) for lag in range(self.lagging.presample)])
        found = jax.jacrev(lambda lags: self.errors(self.set(now, SERIES, lags[::-1], 1)).mean.ravel())(recent)
        return found.reshape(len(found), -1)

    def drivers(self, now: Moment) -> Array:
        """(series, driver): what the mean loses without each exogenous series, and then without log-volatility."""
        count, mean = now.given[EXOGENOUS].shape[-1] if EXOGENOUS in now.given else 0, self.errors(now).mean

        def without(column: Array) -> Array:
            kept = jnp.arange(count) != column
            given = {k: rows * kept if k in (EXOGENOUS, SIMULATED) else rows for k, rows in now.given.items()}
            parameters = {k: rows * kept if k == SIMULATED else rows for k, rows in now.parameters.items()}
            return self.errors(now._replace(parameters=parameters, given=given)).mean

        others = [*jax.vmap(without)(jnp.arange(count))] if count else []
        if self.volatility_in_mean:
            calm = {**now.windows, VOLATILITY: jnp.zeros_like(now.windows[VOLATILITY])}
            others.append(self.errors(now._replace(windows=calm)).mean)
        lost = jnp.array([mean - other for other in others]).reshape(-1, mean.size).T
        return jnp.where(jnp.isfinite(lost), lost, 0)

    @property
    def volatility_in_mean(self) -> bool:
        return VOLATILITY in self.paths and VOLATILITY in self.mean_reads

    def error_scale(self, key: Array, errors: Errors) -> Array:
        """(unit, shock): what makes normal errors Student-t or Laplace."""
        scale = jnp.ones(errors.mean.shape)
        if self.laplace:
            return jnp.sqrt(2 * jax.random.exponential(key, scale.shape))
        return scale if self.is_normal else scale / jnp.sqrt(student_weight(key, errors.df))

    def log_density(self, errors: Errors, y: Array) -> Array:
        """(chain,), of the values that count in the likelihood."""
        term = Gaussian(y.reshape(errors.mean.shape) - errors.mean, errors.root, errors.weight)
        squares, logs = term.whitened() ** 2, jnp.log(jnp.abs(term.diagonal))
        if self.laplace or self.is_normal:
            terms = -logs - (jnp.sqrt(squares) + jnp.log(2) if self.laplace else (squares + jnp.log(2 * jnp.pi)) / 2)
        else:
            df, n = errors.df, squares.shape[-1] // errors.df.shape[-1]
            squares, logs = (part.reshape(*df.shape, n).sum(axis=-1) for part in (squares, logs))
            terms = gammaln((df + n) / 2) - gammaln(df / 2) - n / 2 * jnp.log(df * jnp.pi) - logs
            terms -= (df + n) / 2 * jnp.log1p(squares / df)
        weight = errors.weight if errors.weight.shape[-1] <= terms.shape[-1] else errors.weight.min(-1, keepdims=True)
        found, chains = jnp.where(weight == 0, 0, terms).sum(axis=-1), self.lagging.chains
        return found if chains is None else jax.ops.segment_sum(found, chains, self.lagging.chain_count)
