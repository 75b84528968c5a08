"""`Reading`: a model function's periods for many draws at once, and what it can and cannot be used for.

Its form is told from the traced program. Whether it looks ahead is tested at a few draws, in every period.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.statespace.function import DATES, SERIES, SIMULATED, SeriesFunction, find_paths
from macrozoo.kernels.statespace.names import MIXING, OBSERVED, PATH, VOLATILITY
from macrozoo.kernels.statespace.paths import Control, GaussianPath, Path, Rule
from macrozoo.kernels.statespace.period import Errors, Moment, PeriodModel
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import length, take
from macrozoo.kernels.xla.linearity import Degree, degrees
from macrozoo.kernels.xla.mapping import Vectorised
from macrozoo.kernels.xla.prng import PHILOX

_TOLERANCE = 1e-7
_STATISTICS = "A statistic of the whole sample, such as y.std() or h.mean(), does that."


class Read(NamedTuple):
    errors: Errors
    priors: Values
    # Of log-volatility: its value, and its standardised step. NaN if there is no such path.
    volatility: Any
    # Of the mean's tangent, if that was asked for.
    slopes: Any = None
    drivers: Any = None


class Reading:
    """For as many periods as are `given`. `probes` are a few draws of every site, with their paths for the sample.

    A reading for more periods than the sample's takes the `sample`'s, with which it must agree.
    """

    def __init__(
        self, function: SeriesFunction, given: Values, probes: Values, sample: "Reading | None" = None
    ) -> None:
        self._function, self._probes, self._given, self._sample = function, probes, given, sample
        self._found: dict[str, Path | None] = sample._found if sample else find_paths(function, given)
        self.model = PeriodModel(function, {k: path for k, path in self._found.items() if path}, given)
        self.program, self.periods = self.model.program, function.periods(given)
        for name, shape in self.program.latent.items() if sample else ():
            if name not in self.model.paths and shape.shape != probes.get(name, np.zeros((0, 0))).shape[1:]:
                raise NotApplicable(_no_step(name))
        self._compile()
        if sample:
            self._settle(sample.model.student, sample.is_narrowed)

    def _compile(self) -> None:
        self._read, self._move, self._begin = map(Vectorised, (self._read_one, self._move_one, self._begin_one))
        lagging = self.model.lagging
        self._read_tangent = Vectorised(self._read_tangent_one, lagging.scale.size**2 * lagging.presample)

    def _settle(self, student: bool, narrowed: bool) -> None:
        self.model.student, series = student, self.program.windows[SERIES]
        self.program.windows[SERIES] = replace(series, size=series.extra + 1) if narrowed else series
        self._compile()

    # For many items, each of which is one draw in one period.

    def read(self, draws: Values, d: np.ndarray, t: Any, windows: Values, given: Values, tangent: bool = False) -> Read:
        read = self._read_tangent if tangent else self._read
        return read((self._parameters(draws, d), windows, t + 0 * d), (given, np.float64(1)))

    def move(
        self, draws: Values, d: np.ndarray, t: int, windows: Values, given: Values, recent: Any, keys: Any, control: Any
    ) -> tuple[Values, np.ndarray, np.ndarray]:
        """From the windows of the period before: this one's, the log of their weight, and the errors' random scales."""
        return self._move((self._parameters(draws, d), windows, recent, keys), (given, np.int64(t), control))

    def begin(self, draws: Values, d: np.ndarray, given: Values, keys: np.ndarray) -> Values:
        windows = self.program.windows_of(draws, given[SERIES], d, 0 * d - 1)
        return self._begin((self._parameters(draws, d), windows, keys), given)

    def held(
        self, draws: Values, d: np.ndarray, t: Any, given: Values, regime: int | None = None, tangent: bool = False
    ) -> Read:
        """Along the draws' own paths and the data, but perhaps with every unit in one `regime`."""
        windows = self.program.windows_of(draws, given[SERIES], d, t + 0 * d)
        if regime is not None and PATH in windows:
            windows[PATH] = np.full_like(windows[PATH], regime)
        return self.read(draws, d, t, windows, given, tangent)

    def _parameters(self, draws: Values, d: np.ndarray) -> Values:
        names = [name for name in self.program.latent if name not in self.model.paths]
        return take({name: draws[name] for name in (*names, *draws.keys() & {SIMULATED})}, d)

    def _read_one(self, item: Any, shared: Any) -> Read:
        model, now = self.model, Moment(item[0], item[1], shared[0], item[2])
        priors, volatility = {name: model.prior(now, name) for name in model.paths}, jnp.full(2, jnp.nan)
        if self.volatility:
            mean, sd = self.volatility.moments(priors[VOLATILITY], model.get(now, VOLATILITY, 1), now.t)
            volatility = jnp.stack([level := model.get(now, VOLATILITY), (level - mean) / sd])
        priors = {name: prior for name, prior in priors.items() if "whole" not in prior}
        return Read(model.errors(now, shared[1]), priors, volatility)

    def _read_tangent_one(self, item: Any, shared: Any) -> Read:
        now = Moment(item[0], item[1], shared[0], item[2])
        return self._read_one(item, shared)._replace(slopes=self.model.slopes(now), drivers=self.model.drivers(now))

    def _move_one(self, item: Any, shared: Any) -> tuple[Values, Array, Array]:
        (parameters, windows, recent, key), (given, t, control) = item, shared
        path_key, scale_key = jax.random.split(jax.random.wrap_key_data(key, impl=PHILOX))
        now = self.model.advanced(Moment(parameters, windows, given, t - 1))
        now = self.model.set(now, SERIES, recent.reshape(self.model.lagging.presample, -1)[::-1], 1)
        now, log_weight = self.model.moved(now, path_key, Control(*control))
        return now.windows, log_weight, self.model.error_scale(scale_key, self.model.errors(now))

    def _begin_one(self, item: Any, given: Values) -> Values:
        now = Moment(item[0], item[1], given, jnp.array(-1))
        return self.model.begun(now, jax.random.wrap_key_data(item[2], impl=PHILOX)).windows

    # Its form.

    @property
    def volatility(self) -> GaussianPath | None:
        """Log-volatility, if that is one Gaussian path."""
        path = self.model.paths.get(VOLATILITY)
        return path if isinstance(path, GaussianPath) and self.program.latent[VOLATILITY].ndim == 1 else None

    @cached_property
    def _degrees(self) -> tuple[Values, Any]:
        """In the series, with the paths held: of the errors' parts, and of the paths' priors."""
        parameters, windows, t = take(self._items(), 0)
        results = self.program.errors, self.program.priors

        def evaluate(series: Array, t: Array) -> Any:
            return self.program.evaluate(results, parameters, {**windows, SERIES: series}, self._given, t)

        with jax.enable_x64():
            return degrees(evaluate, windows[SERIES], t)

    @property
    def has_affine_mean(self) -> bool:
        return self._degrees[0]["residual"] <= Degree.AFFINE

    @property
    def is_affine(self) -> bool:
        """Whether the mean is, given the paths, while the errors' distribution does not depend on the series."""
        return self.has_affine_mean and not any(self._degrees[0][name] for name in ("root", "df", "weight"))

    @property
    def is_narrowed(self) -> bool:
        """Whether the series matter only through as many lags as the presample has."""
        return self.program.windows[SERIES].size == self.model.lagging.presample + 1

    @property
    def is_linear(self) -> bool:
        """Whether each period is a VAR, given the paths."""
        return self.is_affine and self.is_narrowed

    @property
    def has_feedback(self) -> bool:
        return not self.is_linear or any(jax.tree.leaves(self._degrees[1]))

    @property
    def ignores_time(self) -> bool:
        """Whether the traced program shows that time enters through its inputs alone."""
        parameters, windows, t = take(self._items(), 0)
        results = self.program.errors, self.program.priors

        def evaluate(clock: Array, t: Array) -> Any:
            return self.program.evaluate(results, parameters, windows, self._given, t, clock)

        return DATES not in self.program.reads(results) and not any(jax.tree.leaves(degrees(evaluate, t, t)))

    # What it can be used for.

    def require(self, *, paths: bool = False, filters: bool = False, lags: bool = False) -> None:
        """For the errors; and for drawing `paths`, for `filters`, or for the mean's `lags`."""
        faults = [*self._faults, *(self._path_faults if paths or filters else ())]
        faults += self._filter_faults if filters else []
        reads = self.model.mean_reads.get(SERIES, set())
        within = self.model.reduced and reads is not None and max(reads, default=0) <= self.model.lagging.presample
        if lags and not (self.is_narrowed or within):
            faults.append(f"The mean of {OBSERVED!r} looks further back than its lags, so it is no VAR. Raise lags.")
        for fault in faults:
            raise NotApplicable(fault)

    def _items(self) -> tuple[Values, Values, np.ndarray]:
        """Each probe in each period of the sample."""
        periods = (self._sample or self).periods
        d, t = np.divmod(np.arange(length(self._probes) * periods), periods)
        return self._parameters(self._probes, d), self.program.windows_of(self._probes, self._given[SERIES], d, t), t

    def _at_probes(self, disturbed: Any = (), lags: range = range(0), mixing: float = 1.0) -> Read:
        """With other values in the `disturbed` inputs at those `lags`."""
        parameters, windows, t = self._items()
        for name in disturbed:
            window, rows = self.program.windows[name], windows[name]
            lag = (t[:, None] + window.extra - window.places(t)).reshape(rows.shape[:2] + (1,) * (rows.ndim - 2))
            # Those of the other probe, in reverse, are in any site's support.
            other = rows[::-1, ::-1] + (self._given[SERIES].std(axis=0) if name == SERIES else 0)
            windows[name] = np.where((lag >= lags.start) & (lag < lags.stop), other, rows)
        return self._read((parameters, windows, t), (self._given, np.float64(mixing)))

    @cached_property
    def _faults(self) -> list[str]:
        if self._sample:
            same = not self._sample._faults and agree(self._at_probes(), self._sample._at_probes())
            return self._sample._faults or ([] if same else [_changed(self._at_probes(), self._sample._at_probes())])
        usual, far = self._at_probes(), self.periods + self.model.lagging.presample
        if not agree(usual, self._at_probes([SERIES], range(-far, 1))):
            return [
                f"The distribution of {OBSERVED!r} in a period, or of a path, depends on later data, or on that "
                f"period's own other than linearly. {_STATISTICS} Use the arguments scale and regressor_means, or "
                "compute it outside the function."
            ]
        if np.abs(np.triu(usual.errors.root, 1)).max() > _TOLERANCE * np.abs(usual.errors.root).max():
            return [
                f"The site {OBSERVED!r} has independent errors that are not normal, in a form that is not recursive."
            ]
        student = self.model.student and agree(usual.priors[MIXING]["rate"], usual.priors[MIXING]["concentration"])
        student = student and agree(self._at_probes(mixing=4).errors, usual.errors._replace(root=usual.errors.root / 2))
        older = range(self.model.lagging.presample + 1, far + 1)
        narrowed = self.is_narrowed or (self.is_affine and agree(usual, self._at_probes([SERIES], older)))
        if (student, narrowed) != (self.model.student, self.is_narrowed):
            self._settle(student, narrowed)
        return []

    @cached_property
    def _path_faults(self) -> list[str]:
        return self._sample._path_faults if self._sample else list(self._of_paths())

    def _of_paths(self) -> Iterator[str]:
        program = self.program
        yield from (_no_step(name) for name, path in self._found.items() if path is None)
        for name in program.reweighted:
            yield f"The prior of the path {name!r} is masked or scaled, so it does not say how the path goes on."
        for factor in program.factors:
            for name in self.model.paths.keys() & program.reads(program.others[factor]):
                yield f"The factor {factor!r} reweights the path {name!r}, so its prior does not say how it goes on."
        for name in (name for name in self.model.paths if program.windows[name].size is None):
            if not agree(self._at_probes(), self._at_probes([name], range(-self.periods - 1, 0))):
                yield f"A period's distribution depends on later values of the path {name!r}. {_STATISTICS}"

    @cached_property
    def _filter_faults(self) -> list[str]:
        program, paths, faults = self.program, self.model.paths, []
        for site, density in program.others.items():
            for name in paths.keys() & program.reads(density):
                faults.append(f"The site {site!r} depends on the path {name!r}, and a filter sees only {OBSERVED!r}.")
        for name in (name for name in paths if name != PATH and PATH in program.reads(program.priors[name])):
            faults.append(f"The path {name!r} depends on the regime, and the filter sums the regime out.")
        weight = self._at_probes().errors.weight
        if not np.isin(weight, (0, 1)).all():
            faults.append(f"The site {OBSERVED!r} is scaled, so its terms are not the densities of the data.")
        elif self.model.student and np.ptp(weight, axis=-1).any():
            faults.append(f"The site {OBSERVED!r} masks some of the series that share a weight {MIXING!r}.")
        return faults

    def require_imposable(self) -> None:
        """That the function follows a regime that is set from outside."""
        if isinstance(self.model.paths.get(PATH), Rule) and PATH not in self.program.reads(self.program.errors):
            raise NotApplicable(
                f"The model function does not use what numpyro.deterministic({PATH!r}, ...) returns, so no regime can "
                "be imposed or held. Assign it, and use that."
            )


def _no_step(name: str) -> str:
    return (
        f"The site {name!r} grows with the sample, and its prior does not say how it goes on. Give it independent "
        "entries, or a MarkovChain, RandomWalk or Autoregression. A path may be any recursion on those."
    )


def _changed(longer: Read, sample: Read) -> str:
    names = [name for name in sample.priors if not agree(longer.priors[name], sample.priors[name])]
    return (
        f"A longer sample changes the distribution of {[*names, OBSERVED][0]!r} in the sample's own periods, so the "
        "function does not say what follows them. Counting back from the end does that, as does "
        "jnp.linspace(0, 1, periods), or a global variable that has changed since the fit. Count from the first "
        "period, or use the argument dates."
    )


def agree(first: Any, second: Any) -> bool:
    def close(a: np.ndarray, b: np.ndarray) -> bool:
        size = np.abs(np.where(np.isfinite(a), a, 0)).max(axis=0, initial=0)
        return a.shape == b.shape and bool(
            np.isclose(a, b, _TOLERANCE, 1e-300 + _TOLERANCE * size, equal_nan=True).all()
        )

    def substance(read: Read) -> Any:
        """Rounding alone would set apart means that are 0, so they are judged by the errors' size too."""
        mean, root, *others = read.errors
        return np.concatenate([mean, np.abs(root).max(axis=-1)]), root, others, read.priors

    if isinstance(first, Read):
        first, second = substance(first), substance(second)
    return all(jax.tree.leaves(jax.tree.map(close, first, second)))
