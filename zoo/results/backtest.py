"""`Backtest`: every forecast's scores, and their summary."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from macrozoo.analysis.checks import DISAGREEMENT
from macrozoo.analysis.summary import Summary
from macrozoo.kernels.errors import InputError, select
from macrozoo.plots import checks
from macrozoo.report.content import Includable, Item, Picture, Report, Section, Table
from macrozoo.report.page import write_page

_VARIABLES = 8


class Backtest(Includable):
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
            raise InputError(
                f"The backtest has the horizons {min(known)} to {max(known)}, not {horizons!r}. Choose from them."
            )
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

    def plot(self, *, variables: Any = None, units: Any = None) -> Figure:
        """Each series' scores by horizon, and the calibration one period ahead. A panel shows its first unit."""
        index, table = self.scores.index, pd.DataFrame(self.summary())
        wanted = {"variable": select("variable", variables, list(index.unique("variable")))}
        wanted |= checks.first_unit(list(index.unique("unit")) if "unit" in index.names else [], units)
        for level, labels in wanted.items():
            table = table[table.index.isin(labels, level)]
        return checks.backtest(table, self.scores["pit"])

    def report(self, path: str | os.PathLike[str] = "backtest.html", *, overwrite: bool = False) -> Path:
        """Write one self-contained HTML page, as `Fit.report` does."""
        return write_page(lambda: _report(self), Path(path).expanduser(), overwrite)

    def _section(self, name: str) -> Section:
        return Section("Backtest", _items(self))

    def _brief(self) -> Any:
        known = self.scores.index.unique("horizon")
        return self.summary(sorted({int(known.max()), *known[known <= 1]}))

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
    lags = min(max(horizon - 1, 0) // np.diff(origins).min(), len(gaps) // 3)
    return float(gaps.sum() / np.sqrt(S_hac_simple((gaps - gaps.mean()).to_numpy(), int(lags)).item()))


def _items(test: Backtest) -> list[Item]:
    origins, names = test.r_hat.index, list(test.scores.index.unique("variable")[:_VARIABLES])
    story = f"{len(origins)} windows end from {origins[0]} to {origins[-1]}, and each is fitted afresh."
    caption = (
        "Lower RMSE and CRPS and a higher log score are better. within_68 and within_90 are how often the bands held "
        "the outcome. A crps_t above 2 says that the benchmark is clearly worse than the model; below -2, better."
    )
    return [
        " ".join([story, *test.notes]),
        Picture(
            "backtest", "Scores by horizon", "Calibrated forecasts follow the diagonal.", test.plot(variables=names)
        ),
        Table("backtest_ends", "The first and the last horizon", caption, pd.DataFrame(test._brief())),
        Table("backtest", "Every horizon", "", pd.DataFrame(test.summary()), folded=True),
    ]


def _report(test: Backtest) -> Report:
    models = list(test.scores.index.unique("model"))
    subtitle = f"Against {', '.join(models[1:])}." if len(models) > 1 else ""
    sections = [Section("Forecasts against outcomes", _items(test))]
    return Report(f"Backtest of {models[0]}", subtitle, test.warnings, sections, "", "No window's chains disagree.")
