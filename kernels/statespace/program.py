"""The traced model function, evaluated for one period at a time from windows on its series and paths."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from numpyro import handlers

from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.statespace.function import SERIES, SIMULATED, SeriesFunction, by_period, held
from macrozoo.kernels.statespace.names import OBSERVED, PATH
from macrozoo.kernels.statespace.paths import Dated, Path, Rule
from macrozoo.kernels.trace.point import Point, Site, Values
from macrozoo.kernels.xla.rows import Rows, Source, constant, row_at

_FAMILIES = (
    *(dist.Normal, dist.MultivariateNormal, dist.LowRankMultivariateNormal),
    *(dist.StudentT, dist.MultivariateStudentT, dist.Laplace),
)
# A function that looks further back than this is given the whole path.
_LONGEST = 60

# For each input that is read, the lags at which it is, or None if it is read in any other way.
Reads = dict[str, set[int] | None]


@dataclass(frozen=True)
class Window:
    """The last `size` rows of an input, up to the current period's; or, if `size` is None, all its `length`.

    A window's first axis is time, which is the input's `axis`. The input has `extra` rows before the first period's.
    """

    axis: int
    extra: int
    length: int
    size: int | None = None

    def places(self, t: Any) -> Any:
        """Of its rows in period t, for any array of periods."""
        if self.size is None:
            return 0 * t[..., None] + np.arange(self.length)
        return (t[..., None] + self.extra + np.arange(1 - self.size, 1)).clip(0)

    def advanced(self, rows: Array) -> Array:
        """For the next period, whose row is yet to be set."""
        return rows if self.size is None else jnp.concatenate([rows[1:], rows[-1:]])

    def get(self, rows: Array, t: Array, lag: int = 0) -> Array:
        return rows[-1 - lag] if self.size else row_at(rows, t + self.extra - lag, 0)[0]

    def set(self, rows: Array, t: Array, values: Array, lag: int = 0) -> Array:
        """`values` has a row for each period up to t - `lag`."""
        end = self.size - lag if self.size else t + self.extra + 1 - lag
        moved = lax.dynamic_update_slice_in_dim(rows, values.astype(rows.dtype), end - len(values), 0)
        return moved if self.size else jnp.where(end >= len(values), moved, rows)


class PeriodProgram:
    """For as many periods as are `given`. Its results are trees, of which `evaluate` computes any part.

    `errors` describes the observed site by (unit, variable), `priors` each path, and `others` the remaining densities.
    """

    def __init__(self, function: SeriesFunction, paths: Mapping[str, Path], given: Values) -> None:
        self._function, self._paths, periods = function, paths, function.periods(given)
        self.latent = function.latent(given)
        if isinstance(paths.get(PATH), Rule):
            self.latent[PATH] = jax.ShapeDtypeStruct((periods,), int)
        self._program, shapes = jax.make_jaxpr(self._results, return_shape=True)(self.latent, given)
        self.errors, self.priors, self.others = jax.tree.unflatten(
            jax.tree.structure(shapes), self._program.jaxpr.outvars
        )
        self._given = {name: jax.ShapeDtypeStruct(array.shape, array.dtype) for name, array in given.items()}
        self.windows = {name: Window(path.axis, path.extra, periods + path.extra) for name, path in paths.items()}
        self.windows[SERIES] = Window(0, function.lagging.presample, len(given[SERIES]))
        reads = self.reads((self.errors, self.priors))
        for name, window in self.windows.items():
            if (lags := reads.get(name, set())) is not None and all(
                0 <= lag <= _LONGEST + window.extra for lag in lags
            ):
                self.windows[name] = replace(window, size=1 + max(1, *lags, window.extra * (name == SERIES)))

    def _results(self, values: Values, given: Values) -> tuple[Values, Values, Values]:
        point, computed = self._function.at(given).at(values), []

        def impose(message: dict[str, Any]) -> Array | None:
            if message["type"] != "deterministic" or message["name"] != PATH or PATH not in values:
                return None
            computed.append(jnp.asarray(message["value"]))
            return values[PATH].astype(computed[0].dtype)

        point = replace(point, model=handlers.substitute(point.model, substitute_fn=impose))
        with numpyro.validation_enabled(False):
            sites = {**point.sites, **({PATH: Site(PATH, None, computed[0].astype(int), None)} if computed else {})}
            priors = {name: path.prior(sites[name]) for name, path in self._paths.items()}
            others = {k: site.log_density() for k, site in point.sites.items() if k not in (OBSERVED, *priors)}
            self.factors = [name for name in others if isinstance(point.sites[name].family, dist.Unit)]
            self.reweighted = [k for k in priors if k in point.sites and point.sites[k].is_weighted]
            return self._errors(point, self._function.periods(given)), priors, others

    def _errors(self, point: Point, periods: int) -> Values:
        site, (units, n) = point.sites[OBSERVED], self._function.lagging.scale.shape
        shape = (units, periods, n) if self._function.lagging.panel else (periods, n)
        self.family, self.observes_data = type(site.family), site.value is point.kwargs.get(OBSERVED)
        if self.family not in _FAMILIES:
            raise NotApplicable(
                f"The site {OBSERVED!r} is {self.family.__name__}. Results need errors that are normal, Student-t or "
                "Laplace, whose mean and scale may be any function of the past."
            )
        lone = n == 1 and not site.family.event_dim and jnp.shape(site.value) == shape[:-1]
        if jnp.shape(site.value) != shape and not lone:
            raise NotApplicable(
                f"The site {OBSERVED!r} observes an array of shape {jnp.shape(site.value)}. Results need one of the "
                "shape of the argument y. To leave periods out, mask them."
            )

        def spread(array: Any, *trailing: int) -> Array:
            array = jnp.asarray(array, float)
            return jnp.broadcast_to(array[..., None] if lone else array, (*shape[:-1], *trailing))

        df, loc = getattr(site.family, "df", jnp.inf), spread(site.family.loc, n)
        if site.family.event_dim:
            root, df, weight = spread(site.family.scale_tril, n, n), spread(df)[..., None], site.weight[..., None]
        else:
            root, df, weight = (
                spread(site.family.scale, n)[..., None] * jnp.eye(n),
                spread(df, n),
                spread(site.weight, n),
            )
        found = {"loc": loc, "residual": spread(site.value, n) - loc, "root": root, "df": df, "weight": weight}
        return {name: Dated(by_period(array, self._function.lagging.panel), 0) for name, array in found.items()}

    def evaluate(
        self, results: Any, parameters: Values, windows: Values, given: Values, t: Array, clock: Any = None
    ) -> Any:
        """Period t's. `clock` stands for t wherever the function reads time itself, and not through its inputs."""
        values = {
            k: self._source(k, windows[k], given, t) if k in windows else constant(parameters[k], t)
            for k in self.latent
        }
        given = {k: parameters.get(k, array) if k == SIMULATED else array for k, array in given.items()}
        outside = {k: self._source(k, windows[k], given, t) if k == SERIES else constant(given[k], t) for k in given}
        return self._pulled(results, values, outside, t if clock is None else clock)

    def reads(self, results: Any) -> Reads:
        found: Reads = defaultdict(set)

        def recorded(name: str, shape: jax.ShapeDtypeStruct) -> Source:
            window = self.windows.get(name, Window(0, 0, 0))

            def whole() -> Array:
                found[name] = None
                return jnp.zeros(shape.shape, shape.dtype)

            def row(axis: int, offset: int) -> Array:
                lags = found[name]
                found[name] = None if lags is None or axis != window.axis else lags | {window.extra - offset}
                return jnp.zeros((*shape.shape[:axis], 1, *shape.shape[axis + 1 :]), shape.dtype)

            return Source(whole, row)

        values, given = ({k: recorded(k, shape) for k, shape in part.items()} for part in (self.latent, self._given))
        with jax.enable_x64():
            jax.eval_shape(lambda t: self._pulled(results, values, given, t), 0)
        return dict(found)

    def _pulled(self, results: Any, values: Mapping[str, Source], given: Mapping[str, Source], t: Array) -> Any:
        rows = Rows(self._program, [part[name] for part in (values, given) for name in sorted(part)], t)

        def pull(item: Any) -> Array:
            return rows.row(item.array, 0, item.offset)[0] if isinstance(item, Dated) else rows.whole(item)

        return jax.tree.map(pull, results, is_leaf=lambda item: isinstance(item, Dated))

    def _source(self, name: str, rows: Array, given: Values, t: Array) -> Source:
        window = self.windows[name]
        if (size := window.size) is None:
            return constant(jnp.moveaxis(rows, 0, window.axis), t)

        def whole() -> Array:
            """Only the series are read so, and only once they are known to matter within the window alone."""
            return replace(window, size=None).set(given[name], t, rows)

        def row(axis: int, offset: int) -> Array:
            place = size - 1 + offset - window.extra
            inside = axis == window.axis and 0 <= place < size
            return jnp.moveaxis(rows[place : place + 1], 0, axis) if inside else row_at(whole(), t + offset, axis)

        return Source(whole, row)

    def windows_of(self, draws: Values, series: np.ndarray, d: np.ndarray, t: np.ndarray) -> Values:
        """For each item, the windows on draw d's own paths and the data in period t. A draw may have its own data."""
        found = {}
        for name, window in self.windows.items():
            own = np.moveaxis(draws[name], 1 + window.axis, 1) if name in draws else series[None]
            found[name] = own[d[:, None] * (name in draws), window.places(t).clip(max=own.shape[1] - 1)]
        return found

    def windows_at(self, values: Values, series: Array, t: Array) -> Values:
        """The same for one draw, under JAX."""
        own = {k: jnp.moveaxis(values[k], w.axis, 0) if k in values else series for k, w in self.windows.items()}
        return {name: jnp.asarray(held(own[name], w.length))[w.places(t)] for name, w in self.windows.items()}
