"""Indicators beyond their last values. The model has no law for them, so each follows an autoregression of its own."""

import numpy as np
import pandas as pd

from macrozoo.data.layouts import INDICATORS
from macrozoo.kernels.errors import InputError, Message
from macrozoo.kernels.statespace.system import DATED
from macrozoo.models.panel_ms_midas.alignment import recent_values
from macrozoo.record.motion import Timeline

_LONGEST = 12
_FEWEST = 10


class Indicator:
    """One series' windows of `count` values for each period, continued to the last period's end in each draw."""

    def __init__(
        self, series: pd.Series, periods: pd.PeriodIndex, count: int, skip: int, draws: int, rng: np.random.Generator
    ) -> None:
        known, frequency = series.dropna(), series.index.freq
        self.observed, self.last = recent_values(series, periods, count, skip), known.index[-1]
        dates = pd.period_range(self.last + 1, periods[-1].asfreq("D", "end").asfreq(frequency))
        if series.index.freqstr == "D" and (known.index.day_of_week < 5).all():
            dates = dates[dates.day_of_week < 5]
        numbered = pd.Series(np.arange(len(known) + len(dates), dtype=float), known.index.append(dates))
        places = recent_values(numbered, periods, count, skip)
        # A hole takes the mean, which stands last among the known values.
        self._known, self._places = np.append(known, known.mean()), np.nan_to_num(places, nan=-1).astype(int)
        self.simulated = max(0, int(self._places.max()) + 1 - len(known))
        self._stacked = continued(known, self.simulated, draws, rng)

    def values(self, d: np.ndarray, t: int) -> np.ndarray:
        """(item, lag), newest first."""
        ahead = (places := self._places[t]) - (len(self._known) - 1)
        found = np.tile(self._known[np.where(ahead < 0, places, -1)], (len(d), 1))
        found[:, ahead >= 0] = self._stacked[d[:, None], ahead[ahead >= 0]]
        return found


def by_unit(timeline: Timeline, rng: np.random.Generator) -> list[dict[str, Indicator]]:
    """Units that share their indicators share each draw's continuation."""
    table, sizes = timeline.tables[INDICATORS], (timeline.options["indicator_lags"], timeline.options["skip"])

    def of(own: pd.DataFrame) -> dict[str, Indicator]:
        return {name: Indicator(own[name], timeline.periods, *sizes, len(timeline.path), rng) for name in own}

    common = None if isinstance(table.index, pd.MultiIndex) else of(table)
    return [common or of(table.xs(unit, level="unit")) for unit in timeline.units]


def notes(indicators: dict[str, Indicator], ragged_end: bool) -> tuple[str, ...]:
    found = [
        Message(DATED, f"{name} is known to {one.last}, and then follows an autoregression fitted to its own past.")
        for name, one in indicators.items()
        if one.simulated
    ]
    return (*found, *["Values that series lack at the end of the sample are simulated first."] * ragged_end)


def continued(series: pd.Series, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, step) from the predictive distribution of an AR under a flat prior, with its order chosen by BIC."""
    if not steps:
        return np.zeros((draws, 0))
    if len(series) < _FEWEST:
        raise InputError(f"The indicator {series.name!r} has too few values to be continued. Give its future values.")
    centre, scale, longest = series.mean(), series.std(), min(_LONGEST, len(series) // 5)
    values = ((series - centre) / scale).to_numpy()
    windows = np.lib.stride_tricks.sliding_window_view(values, longest + 1)[:, ::-1]
    y, x, fits = windows[:, 0], np.column_stack([np.ones(len(windows)), windows[:, 1:]]), []
    for width in range(2, longest + 2):
        coefs = np.linalg.lstsq(x[:, :width], y)[0]
        squares = max(((y - x[:, :width] @ coefs) ** 2).sum(), 1e-12)
        fits.append((len(y) * np.log(squares) + width * np.log(len(y)), width, squares, coefs))
    _, width, squares, coefs = min(fits, key=lambda fit: fit[0])
    sd = np.sqrt(squares / rng.chisquare(len(y) - width, draws))
    coefs = coefs + sd[:, None] * rng.standard_normal((draws, width)) @ _spread(x[:, :width])
    path = np.column_stack(
        [np.tile(values[1 - width :], (draws, 1)), sd[:, None] * rng.standard_normal((draws, steps))]
    )
    for step in range(steps):
        path[:, step + width - 1] += coefs[:, 0] + (coefs[:, :0:-1] * path[:, step : step + width - 1]).sum(axis=1)
    return centre + scale * path[:, width - 1 :]


def _spread(x: np.ndarray) -> np.ndarray:
    """S with S'S the inverse of x'x."""
    return np.linalg.pinv(np.linalg.qr(x, "r")).T
