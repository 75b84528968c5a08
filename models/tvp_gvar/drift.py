"""A fit's drifting coefficients, idiosyncratic volatilities, shrinkage and DIC."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import solve_triangular

from macrozoo.analysis.responses import positions
from macrozoo.analysis.thinning import chosen_draws, draw_seeds, rows
from macrozoo.kernels.errors import Message, NotApplicable
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import take
from macrozoo.models.tvp_gvar import paths
from macrozoo.models.tvp_gvar.data import Regression
from macrozoo.record.names import VOLATILITY
from macrozoo.record.record import Record

_SHRINKAGE = {
    "constants towards zero": "constant_mean_variance",
    "drifts towards zero": "drift_mean_variance",
    "constants towards the common mean": "constant_deviation_variance",
    "drifts towards the common mean": "drift_deviation_variance",
}
_NEAR_FLOOR = 2
_VANISHED = 1e-5


def design(record: Record) -> xr.Dataset:
    return record.groups["design"]


def kept_draws(record: Record, draws: int | None) -> np.ndarray:
    return chosen_draws(
        record, record.definition.motion.most_draws if draws is None else whole_number("draws", draws, 1)
    )


def parameters(record: Record, kept: np.ndarray) -> Values:
    return take(record.motion("responses"), rows(record, kept))


def _sample(record: Record, kept: np.ndarray) -> paths.Sample:
    tables = {name: record.table(name) for name in record.settings["tables"]}
    regression = Regression.of(design(record), tables, record.options, len(record.data.index.unique(0)))
    return paths.Sample(design(record), record.padding, regression, record.completed(rows(record, kept)))


def coefficients(record: Record, dates: np.ndarray, kept: np.ndarray, seed: int) -> np.ndarray:
    """(draw, date, unit, variable, term), in standardised units."""
    seeds = draw_seeds(record, seed)[rows(record, kept)]
    return paths.at_dates(_sample(record, kept), parameters(record, kept), seeds, dates)


def labels(record: Record, dates: np.ndarray, kept: np.ndarray) -> Values:
    return {"draw": kept, "time": record.path["time"].values[dates]}


def labelled_coefficients(record: Record, dates: Any, draws: int | None, seed: int) -> xr.DataArray:
    found, kept = positions(record, dates), kept_draws(record, draws)
    values = coefficients(record, found, kept, seed).swapaxes(1, 2)
    return record.label(values, ("unit", "time", "variable", "term"), "coefficient", labels(record, found, kept))


def volatilities(record: Record) -> xr.DataArray:
    scale, motion = design(record)["scale"], record.groups["motion"]
    record.require("responses")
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
    if record.has_imputed:
        raise NotApplicable("The DIC would count imputed values as data. Use mz.compare or mz.backtest.")
    y, kept = design(record)["y"].values, kept_draws(record, draws)
    own, periods = parameters(record, kept), y.shape[-1]
    seeds = draw_seeds(record, seed)[rows(record, kept)]
    errors = paths.redrawn(_sample(record, kept), own, seeds, lambda coefs, x, y: y - (coefs * x).sum(axis=2))
    errors = errors.reshape(len(seeds), -1, periods).mT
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
    if "log_variance" not in (motion := record.groups["motion"]):
        return
    typical = motion["log_variance"].mean("draw").where(motion["used"].isel(draw=0)).min(("chain", "time"))
    low = (typical < np.log(np.maximum(_NEAR_FLOOR**2 * design(record)["floor"], _VANISHED**2))).to_series()
    if low.any():
        names = ", ".join(" ".join(pair[len(record.units) == 1 :]) for pair in low.index[low])
        yield Message(
            "vanishing volatility",
            f"The own volatility of these series all but vanishes in some periods: {names}. A rate that stays put does "
            "that, as does a series that a factor follows exactly. Those periods weigh heavily, and chains move "
            "slowly. See whether results hold with a larger volatility_floor.",
        )
