"""The paper's equations 26 and 27, written apart from the model's law of motion, and the fits to them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

STAYING = {"persistent": 0.95, "strongly_persistent": 0.99}
EARLY = {case: f"{case}_early" for case in STAYING}
ERROR_SD = 0.1

_UNITS, _SERIES, _MONTHS = 13, 5, 1200
_OWN_LAG = 0.2
# Our regime 1 has the lower last coefficient, so it is the paper's regime 2.
_MEANS = np.array([[1, -0.1, -0.5], [1, -0.1, 0.5]])
_REGRESSORS = ["intercept", "own lag 1", "z(0)", "z(-1)", "z(-2)"]


class Truth(NamedTuple):
    coefs: np.ndarray  # (equation, regime, regressor)
    path: np.ndarray  # (unit, time), less the presample


def tables(seed: int) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    return {f"{case}_{name}.csv": table for case, p in STAYING.items() for name, table in _panel(p, rng).items()}


def _panel(staying: float, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    months = pd.period_range("1915-01", periods=_MONTHS, freq="M")
    quarters, units = months.asfreq("Q").unique(), [f"u{number + 1:02}" for number in range(_UNITS)]
    names = [f"y{number + 1}" for number in range(_SERIES)]

    z = signal.lfilter([0.5], [1, -0.9], rng.normal(size=(_UNITS, _MONTHS)))
    switches = rng.random((_UNITS, len(quarters))) > staying
    path = (rng.integers(2, size=(_UNITS, 1)) + switches.cumsum(axis=1)) % 2
    slopes = rng.normal(_MEANS, 0.1, (_UNITS, _SERIES, *_MEANS.shape))
    impulses = np.einsum("gikl,gtl,gtk->git", slopes, z.reshape(_UNITS, -1, 3)[..., ::-1], np.eye(2)[path])
    y = signal.lfilter([1], [1, -_OWN_LAG], rng.normal(impulses, ERROR_SD))

    def table(values: np.ndarray, columns: list[str], **labels: Any) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
        return pd.DataFrame(values.reshape(len(index), -1), index, columns).reset_index()

    coefs = np.concatenate([np.broadcast_to([0, _OWN_LAG], (*slopes.shape[:-1], 2)), slopes], axis=-1)
    return {
        "series": table(y.swapaxes(1, 2), names, unit=units, date=quarters),
        "indicator": table(z, ["z"], unit=units, date=months),
        "true_regimes": table(path + 1, ["regime"], unit=units, date=quarters),
        "true_coefs": table(coefs, _REGRESSORS, unit=units, variable=names, regime=[1, 2]),
    }


def truth(folder: Path, case: str, lags: int = 1) -> Truth:
    """For a fit with so many own lags. The true coefficients of all but the first are 0."""
    coefs = pd.read_csv(folder / f"{case}_true_coefs.csv", comment="#")[_REGRESSORS].to_numpy()
    path = pd.read_csv(folder / f"{case}_true_regimes.csv", comment="#")["regime"].to_numpy()
    coefs = np.insert(coefs, [2] * (lags - 1), 0, axis=1)
    return Truth(coefs.reshape(_UNITS * _SERIES, 2, -1), path.reshape(_UNITS, -1)[:, lags:])


def _spec(case: str, **sampler: int) -> dict[str, Any]:
    options = {"preset": "diffuse", "lags": 3, "indicator_lags": 3, "order_by": _REGRESSORS[-1]}
    return {
        "model": "panel_ms_midas",
        "sources": f"{case}_series.csv",
        "options": {"indicators": f"{case}_indicator.csv", **options},
        "sampler": sampler,
    }


SPECS = {
    **{case: _spec(case) for case in STAYING},
    **{name: _spec(case, warmup=0, draws=100) for case, name in EARLY.items()},
}
