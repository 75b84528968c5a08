"""`Backtest`: every forecast's scores, and their summary."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from macrozoo.analysis.checks import DISAGREEMENT
from macrozoo.analysis.summary import Summary
from macrozoo.kernels.errors import InputError
from macrozoo.models.ms_svar.identification import select

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Backtest:
    """Forecasts from expanding windows. `mz.backtest` makes it.

    Attributes:
        scores: a row for each model, [unit,] variable, horizon and origin, with the `outcome`, the median `forecast`,
            `crps`, `log_score` and `pit`, the predicted probability of a lower outcome.
        r_hat: each window's largest, by model.
        warnings, notes: what is in doubt, and what was assumed.
    """

    def __init__(self, scores: pd.DataFrame, r_hat: pd.DataFrame, notes: Sequence[str], doubts: Sequence[str]) -> None:
        self.scores, self.r_hat, self.notes = scores, r_hat, tuple(notes)
        unsettled = [
            f"The chains of {name} disagree in {count} of {len(r_hat)} windows, so its scores rest on a mixture of "
            "modes, or on too few draws. See r_hat, and raise warmup and thin."
            for name, count in (r_hat > DISAGREEMENT).sum().items()
            if count
        ]
        self.warnings = (*unsettled, *doubts)

    def summary(self, horizons: int | Sequence[int] | None = None) -> pd.DataFrame:
        """By series, horizon and model: RMSE, mean CRPS and log score, and how often the 68% and 90% bands held.

        `crps_t` is Diebold and Mariano's statistic against the fitted model. Above 2, that benchmark is clearly worse.
        """
        scores, known = self.scores, list(self.scores.index.unique("horizon"))
        chosen = known if horizons is None else np.atleast_1d(horizons).tolist()
        if not chosen or set(chosen) - set(known):
            raise InputError(f"The backtest has the horizons 1 to {max(known)}, not {horizons!r}. Choose from them.")
        scores, model = scores[scores.index.isin(chosen, "horizon")], scores.index.get_level_values("model")[0]
        keys, away = [*scores.index.names[1:-1], "model"], (scores["pit"] - 0.5).abs()
        parts = {"rmse": (scores["forecast"] - scores["outcome"]) ** 2, "crps": scores["crps"]}
        parts.update(log_score=scores["log_score"], within_68=away <= 0.34, within_90=away <= 0.45)
        grouped = pd.DataFrame(parts).groupby(keys, sort=False)
        own = scores["crps"].xs(model).reindex(scores.index.droplevel("model")).to_numpy()
        tests = (scores["crps"] - own).groupby(keys, sort=False).apply(_diebold_mariano)
        table = grouped.mean().assign(rmse=lambda t: np.sqrt(t["rmse"]), crps_t=tests, forecasts=grouped.size())
        rank = pd.factorize(table.index.droplevel("model"))[0]
        found = Summary(table.iloc[np.argsort(rank, kind="stable")])
        found.warnings = self.warnings
        return found

    def plot(self, *, variables: Any = None, units: Any = None) -> "Figure":
        """Each series' scores by horizon, and the calibration one period ahead. A panel shows its first unit."""
        from macrozoo.plots import checks

        index, table = self.scores.index, pd.DataFrame(self.summary())
        wanted = {"variable": select("variable", variables, list(index.unique("variable")))}
        if "unit" in index.names:
            wanted["unit"] = (
                list(index.unique("unit")[:1]) if units is None else select("unit", units, list(index.unique("unit")))
            )
        elif units is not None:
            raise InputError("units selects some of a panel's units, and this model has none. Leave it out.")
        for level, labels in wanted.items():
            table = table[table.index.isin(labels, level)]
        return checks.backtest(table, self.scores["pit"])

    def report(self, path: str | os.PathLike[str] = "backtest.html", *, overwrite: bool = False) -> Path:
        """Write one self-contained HTML page, as `Fit.report` does."""
        from macrozoo.report.comparisons import backtest_report
        from macrozoo.report.page import write_page

        return write_page(lambda: backtest_report(self), Path(path).expanduser(), overwrite)

    def _brief(self) -> Any:
        return self.summary(sorted({1, int(self.scores.index.unique("horizon").max())}))

    def __repr__(self) -> str:
        with pd.option_context(
            "display.max_rows", 200, "display.width", 120, "display.max_columns", 20, "display.precision", 3
        ):
            return repr(self._brief())

    def _repr_html_(self) -> str:
        return str(self._brief()._repr_html_())


def _diebold_mariano(gaps: pd.Series) -> float:
    """With Newey and West's variance, over as many lags as successive forecasts overlap."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    origins, horizon = gaps.index.get_level_values("origin").asi8, gaps.index.get_level_values("horizon")[0]
    if len(gaps) < 8 or not gaps.std() > 0:
        return np.nan
    lags = min((horizon - 1) // np.diff(origins).min(), len(gaps) // 3)
    return float(gaps.sum() / np.sqrt(S_hac_simple((gaps - gaps.mean()).to_numpy(), int(lags)).item()))
