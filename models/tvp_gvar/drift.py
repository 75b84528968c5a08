"""A drifting model's coefficients, volatilities, shrinkage and DIC. Coefficients' paths are drawn again on demand."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy.linalg import solve_triangular

from macrozoo.analysis.generalised import chosen_draws, rows
from macrozoo.data.dates import to_periods
from macrozoo.kernels.errors import InputError, NotApplicable
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.sampling.smoother import simulation_smoother
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.xla.compiling import Mapped, take
from macrozoo.kernels.xla.prng import PHILOX
from macrozoo.models.definition import VOLATILITY
from macrozoo.record.record import Record

DRAWS = 400

_SHRINKAGE = {
    "constants towards zero": "constant_mean_variance",
    "drifts towards zero": "drift_mean_variance",
    "constants towards the common mean": "constant_deviation_variance",
    "drifts towards the common mean": "drift_deviation_variance",
}
_NEAR_FLOOR = 2
_VANISHED = 1e-5


def design(record: Record) -> xr.Dataset:
    if not record.definition.drifting:
        raise NotApplicable(f"{record.definition.name} has no drifting coefficients. tvp_gvar does.")
    return record.groups["design"]


def positions(record: Record, dates: Any) -> np.ndarray:
    """Where dates stand in the sample. None is its last."""
    periods = record.periods
    given = [periods[-1]] if dates is None else list(dates) if pd.api.types.is_list_like(dates) else [dates]
    if not given:
        raise InputError(f"dates is empty. Give some from {periods[0]} to {periods[-1]}.")
    found = []
    for date in given:
        stamp = isinstance(date, pd.Timestamp | np.datetime64) or hasattr(date, "isoformat")
        period = pd.Period(date, "D") if stamp else to_periods(pd.Index([date]))[0]
        first, last = (period.asfreq(periods.freq, end) for end in ("start", "end"))
        if first != last or first not in periods:
            raise InputError(
                f"{date} is not one of the sample's periods. Give some from {periods[0]} to {periods[-1]}."
            )
        found.append(periods.get_loc(first))
    return pd.unique(np.array(found))


def kept_draws(record: Record, draws: int | None) -> np.ndarray:
    return chosen_draws(record, DRAWS if draws is None else whole_number("draws", draws, 1))


def parameters(record: Record, kept: np.ndarray) -> Values:
    design(record)
    return take(record.motion("responses"), rows(record, kept))


def _redrawn(record: Record, places: np.ndarray, seed: int, reduce: Callable[[Array, Array], Array]) -> np.ndarray:
    """`reduce(coefficients, regressors)`, both with (term, time) last, for the draws at these places.

    Given all else, the paths are normal, so these are draws from the posterior. A draw's paths depend on the seed and
    its place alone, so results for different dates belong together.
    """

    def padded(values: np.ndarray, axis: int = -1) -> np.ndarray:
        return np.pad(values, [(0, record.padding * (k == axis % values.ndim)) for k in range(values.ndim)])

    x, y = padded(design(record)["x"].values.mT), padded(design(record)["y"].values)
    found, dims = take(record.motion("responses"), places), record.definition.motion.dims
    found = {k: padded(v, 1 + dims[k].index("time")) if "time" in dims[k] else v for k, v in found.items()}
    count, drifts = record.path[..., 0, 0].size, found["drift"].any()
    seeds = np.random.default_rng(whole_number("seed", seed, 0)).integers(2**32, size=(count, 2), dtype="u4")

    def one(item: tuple[Values, Array]) -> Array:
        own, key = item[0], jax.random.wrap_key_data(item[1], impl=PHILOX)
        regressors = jnp.concatenate([x, jnp.tile(own[VOLATILITY], (len(x), 1, 1))], axis=1)
        left = y - own["coefs"] @ regressors - own["loadings"] @ own["factors"].T
        variance = jnp.exp(own["log_variance"]) / (own["used"] * own["power"])
        walk = jnp.zeros(x.shape[-1])
        if drifts:
            walk = simulation_smoother(key, left, regressors[:, None], variance, 0 * own["drift"], own["drift"])[1]
        return reduce(own["coefs"][..., None] + own["drift"][..., None] * walk, regressors[:, None])

    with jax.enable_x64():
        return Mapped(one)((found, seeds[places]))


def coefficients(record: Record, dates: np.ndarray, kept: np.ndarray, seed: int) -> np.ndarray:
    """(draw, date, unit, variable, term), in standardised units."""
    return coefficients_of(record, dates, rows(record, kept), seed)


def coefficients_of(record: Record, dates: np.ndarray, places: np.ndarray, seed: int) -> np.ndarray:
    return _redrawn(record, places, seed, lambda coefs, _: jnp.moveaxis(jnp.take(coefs, dates, -1), -1, 0))


def labels(record: Record, dates: np.ndarray, kept: np.ndarray) -> Values:
    return {"draw": kept, "time": record.path["time"].values[dates]}


def labelled_coefficients(record: Record, dates: Any, draws: int | None, seed: int) -> xr.DataArray:
    design(record)
    found, kept = positions(record, dates), kept_draws(record, draws)
    values = coefficients(record, found, kept, seed).swapaxes(1, 2)
    return record.label(values, ("unit", "time", "variable", "term"), "coefficient", labels(record, found, kept))


def volatilities(record: Record) -> xr.DataArray:
    scale, motion = design(record)["scale"], record.groups["motion"]
    record.definition.motion.require(record.misses, "responses")
    found = (motion["log_variance"] + 2 * np.log(scale)).where(motion["used"])
    return found.transpose(..., "unit", "time", "variable").rename("log_variance")


def shrinkage(record: Record) -> xr.DataArray:
    regressors, found = design(record)["regressor"].values, {}
    for part, site in _SHRINKAGE.items():
        if site in record.posterior and record.posterior[site].dims[2:3] == ("variable",):
            means = record.posterior[site].mean(("chain", "draw"))
            found[part] = np.log(means.values[:, : len(regressors)])
    if not found:
        raise NotApplicable("The edited model has none of the normal-gamma variances. Its own are in fit.idata.")
    coords = {"part": list(found), "variable": list(record.data.columns), "regressor": regressors}
    return xr.DataArray(np.stack(list(found.values())), coords, name="log_prior_variance")


def dic(record: Record, draws: int | None = None, seed: int = 0) -> pd.Series:
    y, kept = design(record)["y"].values, kept_draws(record, draws)
    own, periods = parameters(record, kept), y.shape[-1]
    errors = (
        (y - _redrawn(record, rows(record, kept), seed, lambda coefs, x: (coefs * x).sum(axis=2)))
        .reshape(len(own["used"]), -1, periods)
        .mT
    )
    used, eye = own["used"][0].reshape(-1, periods).T, np.eye(y[..., 0].size)
    constant = (used * np.log(2 * np.pi * design(record)["scale"].values.ravel() ** 2)).sum()

    def deviance(errors: np.ndarray, covariance: np.ndarray) -> float:
        root = np.linalg.cholesky(np.where(used[:, None] & used[..., None], covariance, eye))
        standard = [
            solve_triangular(*pair, lower=True, check_finite=False) for pair in zip(root, errors * used, strict=True)
        ]
        return constant + np.square(standard).sum() + 2 * np.log(np.diagonal(root, 0, 1, 2)).sum()

    deviances, total = [], np.zeros((periods, *eye.shape))
    for index, error in enumerate(errors):
        loadings, variances = own["loadings"][index].reshape(len(eye), -1), np.exp(own["log_variance"][index])
        covariance = np.exp(own[VOLATILITY][index])[:, None, None] * (loadings @ loadings.T)
        covariance += variances.reshape(-1, periods).T[..., None] * eye
        deviances.append(deviance(error, covariance))
        total += covariance
    mean, chains = np.mean(deviances), np.reshape(deviances, (-1, len(kept))).mean(axis=1)
    effective = mean - deviance(errors.mean(axis=0), total / len(errors))
    figures = {"dic": mean + effective, "mean deviance": mean, "effective parameters": effective}
    return pd.Series({**figures, "range of the chains' mean deviance": np.ptp(chains)})


def vanishing(record: Record) -> Iterator[str]:
    if not record.definition.drifting or "log_variance" not in (motion := record.groups["motion"]):
        return
    typical = motion["log_variance"].mean("draw").where(motion["used"].isel(draw=0)).min(("chain", "time"))
    low = (typical < np.log(np.maximum(_NEAR_FLOOR**2 * design(record)["floor"], _VANISHED**2))).to_series()
    if low.any():
        names = ", ".join(" ".join(pair[len(record.units) == 1 :]) for pair in low.index[low])
        yield (
            f"The own volatility of these series all but vanishes in some periods: {names}. A rate that stays put does "
            "that, as does a series that a factor follows exactly. Those periods weigh heavily, and chains move "
            "slowly. See whether results hold with a larger volatility_floor."
        )
