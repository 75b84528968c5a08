"""The report's parts on the path of uncertainty and on the threshold."""

import numpy as np
import pandas as pd

from macrozoo.analysis import volatility
from macrozoo.models.ms_svar.identification import bands
from macrozoo.models.threshold_var import results
from macrozoo.record.record import Record
from macrozoo.report.content import Item, Picture, Section, Table
from macrozoo.report.shocks import LEVEL
from macrozoo.results.fit import Fit

_PEAKS = 3


def uncertainty_table(fit: Fit) -> pd.DataFrame:
    table = bands(fit.uncertainty(), LEVEL).transpose("time", "band").to_pandas().set_axis(fit._record.periods)
    return table.set_axis(["q16", "median", "q84"], axis=1).assign(stress=fit.regimes().isel(regime=-1).values)


def peaks(path: pd.Series) -> str:
    """The dates of the highest values that are each the highest within three periods."""
    highest = path[path == path.rolling(7, center=True, min_periods=1).max()].nlargest(_PEAKS)
    return ", ".join(map(str, highest.index.sort_values()))


def uncertainty_sections(fit: Fit) -> list[Section]:
    if not volatility.has_path(fit._record):
        return []
    table = uncertainty_table(fit)
    story = (
        "Uncertainty is the log-volatility h that scales every error: a rise of 1 multiplies their standard deviations "
        f"by 1.65. Its median peaks in {peaks(table['median'])}, and is {table['median'].iloc[-1]:.2f} in "
        f"{table.index[-1]}, on a scale whose long-run mean is 0."
    )
    picture = Picture("uncertainty", "Uncertainty, with stress shaded", "", fit.plot.uncertainty())
    return [Section("Uncertainty", [story, picture, Table("uncertainty", "", "", table)])]


def threshold_items(record: Record) -> list[Item]:
    values, delays = results.draws(record, "threshold"), results.draws(record, "delay")
    if values is None or delays is None:
        return []
    series, (low, median, high) = results.variable(record), np.quantile(values, [0.16, 0.5, 0.84])
    chances = pd.Series(delays).value_counts(normalize=True).sort_index()
    delay = ", ".join(f"{d} ({p:.0%})" for d, p in chances.items()) if len(chances) > 1 else str(delays[0])
    return [
        f"Stress follows when {series.name} exceeds the threshold, whose median is {median:.4g} (68% band {low:.4g} to "
        f"{high:.4g}). {(series <= median).mean():.0%} of its values are at or below that. The delay is {delay}."
    ]
