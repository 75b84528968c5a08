"""Sum up what `Fit.forecast` gives: quantiles, future regimes, and the probability of an event."""

from macrozoo.analysis.forecasting.quantiles import probability, regimes, table

__all__ = ["probability", "regimes", "table"]
