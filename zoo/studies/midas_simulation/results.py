"""The study's figures, computed from its fits, and the paper's own."""

import numpy as np
import pandas as pd

from macrozoo.analysis.results import record_of
from macrozoo.analysis.summary import highest_density
from macrozoo.results.fit import Fit
from macrozoo.studies.midas_simulation.design import ERROR_SD, Truth

_LAGS, _SWEEPS, _LEVELS = (1, 5, 10), (20, 100), (0.5, 0.9, 0.95)
# The paper's Table 1.
_PAPER: dict[str, dict[str, tuple[float, ...]]] = {
    "persistent": {
        "parameters": (0.049, 0.036, 0.021, 8.2e-4, 9.4e-5),
        "states": (0.833, 0.252, 0.048, 4.7e-3, 1.1e-3),
    },
    "strongly_persistent": {
        "parameters": (0.029, 0.021, 0.019, 1.3e-5, 2.0e-5),
        "states": (0.311, 0.012, 0.031, 0.16e-5, 0.93e-5),
    },
}


def _draws(fit: Fit) -> dict[str, np.ndarray]:
    return {"parameters": record_of(fit).posterior["coefs"].values, "states": record_of(fit).path.values}


def largest_autocorrelations(draws: np.ndarray) -> list[float]:
    """Over the entries of (chain, draw, ...) that vary. Draws are centred on the mean of all chains."""
    flat = draws.reshape(*draws.shape[:2], -1)
    moving = flat[..., np.ptp(flat, axis=(0, 1)) > 0]
    centred = moving - moving.mean(axis=(0, 1))
    lagged = [np.einsum("cdn,cdn->n", centred[:, lag:], centred[:, : -lag or None]) for lag in (0, *_LAGS)]
    return [float((each / lagged[0]).max()) if each.size else np.nan for each in lagged[1:]]


def efficiency(case: str, fit: Fit, early: Fit, truth: Truth) -> pd.DataFrame:
    rows = {}
    for (kind, draws), first, true in zip(_draws(fit).items(), _draws(early).values(), truth, strict=True):
        errors = [((first[:, sweep - 1] - true) ** 2).mean() for sweep in _SWEEPS]
        rows[kind, "paper"], rows[kind, "ours"] = _PAPER[case][kind], (*largest_autocorrelations(draws), *errors)
    columns = [*(f"ACF({lag})" for lag in _LAGS), *(f"MSE({sweep})" for sweep in _SWEEPS)]
    return pd.DataFrame(rows, columns).T.rename_axis(["of", "source"])


def coverage(fit: Fit, truth: Truth) -> pd.DataFrame:
    """The share of highest-density intervals that hold the truth."""
    posterior, rows = record_of(fit).posterior, {}
    coefs = posterior["coefs"].values
    for name, (draws, true) in {
        "intercepts": (coefs[..., 0], truth.coefs[..., 0]),
        "own lags": (coefs[..., 1:-3], truth.coefs[..., 1:-3]),
        "indicator's lags": (coefs[..., -3:], truth.coefs[..., -3:]),
        "summed effects": (posterior["effect"].values, truth.coefs[..., -3:].sum(axis=-1)),
        "error sizes": (posterior["error_sd"].values, np.full(len(truth.coefs), ERROR_SD)),
    }.items():
        ends = {f"{level:.0%}": highest_density(draws.reshape(-1, true.size), level) for level in _LEVELS}
        held = {label: ((low <= true.ravel()) & (true.ravel() <= high)).mean() for label, (low, high) in ends.items()}
        rows[name] = {"intervals": true.size, **held}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("parameters")


def rightly_dated(fit: Fit, truth: Truth) -> float:
    """The share of quarters whose likelier regime is the true one."""
    return float((fit.regimes().idxmax("regime").transpose("unit", "time") == truth.path).mean())
