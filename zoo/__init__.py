"""Bayesian macroeconomic models on JAX and NumPyro. Edit the model function, and the sampler stays exact."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from macrozoo import cycles as cycles
    from macrozoo import forecasts as forecasts
    from macrozoo.analysis.result import Fit as Fit
    from macrozoo.analysis.summary import FitWarning as FitWarning
    from macrozoo.backtests.run import backtest as backtest
    from macrozoo.batches.run import batch as batch
    from macrozoo.data.notices import DataNotice as DataNotice
    from macrozoo.forecasting.comparison import compare as compare
    from macrozoo.forecasting.predictive import prior_predictive as prior_predictive
    from macrozoo.kernels import kernel as kernel
    from macrozoo.kernels.errors import InputError as InputError
    from macrozoo.kernels.errors import MacrozooError as MacrozooError
    from macrozoo.kernels.errors import SamplingError as SamplingError
    from macrozoo.preparing.curves import nelson_siegel as nelson_siegel
    from macrozoo.preparing.recipe import prepare as prepare
    from macrozoo.preparing.surveys import disagreement as disagreement
    from macrozoo.priors.run import sensitivity as sensitivity
    from macrozoo.reading.reader import read as read
    from macrozoo.running.editing import source as source
    from macrozoo.running.fitting import fit as fit
    from macrozoo.running.fitting import resume as resume
    from macrozoo.running.simulation import simulate as simulate
    from macrozoo.saving.saved import load as load
    from macrozoo.studies import simulate_study as simulate_study

# Names load on first use, so that the command line answers --help without importing JAX.
_HOMES = {
    "DataNotice": "data.notices",
    "Fit": "analysis.result",
    "FitWarning": "analysis.summary",
    "InputError": "kernels.errors",
    "MacrozooError": "kernels.errors",
    "SamplingError": "kernels.errors",
    "backtest": "backtests.run",
    "batch": "batches.run",
    "compare": "forecasting.comparison",
    "disagreement": "preparing.surveys",
    "fit": "running.fitting",
    "kernel": "kernels",
    "load": "saving.saved",
    "nelson_siegel": "preparing.curves",
    "prepare": "preparing.recipe",
    "prior_predictive": "forecasting.predictive",
    "read": "reading.reader",
    "resume": "running.fitting",
    "sensitivity": "priors.run",
    "simulate": "running.simulation",
    "simulate_study": "studies",
    "source": "running.editing",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("macrozoo")
    if name in ("cycles", "forecasts", "kernels", "models"):
        return import_module(f"macrozoo.{name}")
    if name in _HOMES:
        return getattr(import_module(f"macrozoo.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'macrozoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "cycles", "forecasts", "kernels", "models"]
