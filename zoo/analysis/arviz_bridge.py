"""The only module that touches ArviZ. It suits both 0.x (`InferenceData`) and 1.x (`DataTree`)."""

import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

_FEWEST_DRAWS = 8
# Short chains pass this R-hat once each half of one holds about five effective draws.
SHORT_CHAINS_R_HAT = 1.05


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.x announces 1.x on import.
        import arviz
    return arviz


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    arviz = _arviz()
    if not arviz.__version__.startswith("0."):
        return xr.DataTree.from_dict({name: _without_variable_dim(group) for name, group in groups.items()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about groups outside ArviZ's own scheme
        return arviz.InferenceData(**groups)


def with_log_likelihood(groups: Mapping[str, xr.Dataset], terms: xr.DataArray) -> Any:
    """Terms that are missing, or left out, would spoil ArviZ's sums."""
    if terms.ndim > 3:
        terms = terms.stack(observation=terms.dims[2:]).reset_index("observation")
    kept = {name: group.sel(draw=terms["draw"]) if "draw" in group.dims else group for name, group in groups.items()}
    return inference_data({**kept, "log_likelihood": xr.Dataset({"y": terms.dropna(terms.dims[-1], how="all")})})


def _without_variable_dim(group: xr.Dataset) -> xr.Dataset:
    """ArviZ 1.x's summary fails on a dimension named `variable`. As a second index, it can still be selected on.

    Nor may a name in a `DataTree` have a slash.
    """
    group = group.rename({name: str(name).replace("/", ".") for name in group.variables if "/" in str(name)})
    if "variable" not in group.dims:
        return group
    renamed = group.rename(variable="series")
    return renamed.assign_coords(variable=("series", group["variable"].values)).set_xindex("variable")


def smoothed_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of (term, draw): Pareto-smoothed log weights that leave it out, and their tail's shape."""
    weights, shape = np.full(log_likelihood.shape, -np.log(log_likelihood.shape[1])), np.zeros(len(log_likelihood))
    varies = np.ptp(log_likelihood, axis=1) > 1e-6
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if varies.any() and _arviz().__version__.startswith("0."):
            weights[varies], shape[varies] = _arviz().psislw(-log_likelihood[varies])
        elif varies.any():
            weights[varies], shape[varies] = import_module("arviz_stats.base").array_stats.psislw(
                log_likelihood[varies]
            )
    return weights - logsumexp(weights, axis=1, keepdims=True), shape


def convergence(draws: np.ndarray, superchains: int = 0) -> dict[str, np.ndarray]:
    """Rank-normalised R-hat and effective sample sizes of each column of `(chain, draw, parameter)`.

    With `superchains`, R-hat is nested (Margossian et al. 2024): it compares groups of chains that share a start.
    That cannot see chains that fall into different modes by chance, so where their own R-hat is high, it stands.
    """
    if draws.shape[1] < _FEWEST_DRAWS:
        return {name: np.full(draws.shape[2], np.nan) for name in ("ess_bulk", "ess_tail", "r_hat")}
    if len(draws) == 1:  # A lone chain's halves can still be compared.
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    arviz, dataset = _arviz(), xr.Dataset({"value": (("chain", "draw", "parameter"), draws)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # A constant has no R-hat, and gets NaN.
        r_hat = arviz.rhat(dataset)["value"].values
        if superchains and (each := len(draws) // superchains) > 1:
            # In order of time, so that splitting a superchain sets its early draws against its late ones.
            nested = draws[: superchains * each].reshape(superchains, each, *draws.shape[1:]).swapaxes(1, 2)
            pooled = xr.Dataset({"value": (dataset["value"].dims, nested.reshape(superchains, -1, draws.shape[2]))})
            between = arviz.rhat(pooled)["value"].values
            r_hat = np.where(r_hat < SHORT_CHAINS_R_HAT, between, np.fmax(r_hat, between))
        return {
            "ess_bulk": arviz.ess(dataset, method="bulk")["value"].values,
            "ess_tail": arviz.ess(dataset, method="tail", prob=(0.05, 0.95))["value"].values,
            "r_hat": r_hat,
        }
