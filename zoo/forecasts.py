"""Sum up what `Fit.forecast` gives: quantiles, rates of growth, future regimes, events and plausibility."""

from macrozoo.analysis.forecasting.plausibility import plausibility
from macrozoo.analysis.forecasting.quantiles import probability, regimes, table
from macrozoo.analysis.forecasting.rates import rates

__all__ = ["plausibility", "probability", "rates", "regimes", "table"]
