"""Bayesian macroeconomic models on JAX and NumPyro. Edit the model function, and the sampler stays exact."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from macrozoo import cycles as cycles
    from macrozoo import forecasts as forecasts
    from macrozoo.analysis.summary import FitWarning as FitWarning
    from macrozoo.data.notices import DataNotice as DataNotice
    from macrozoo.data.preparing.curves import nelson_siegel as nelson_siegel
    from macrozoo.data.preparing.recipe import prepare as prepare
    from macrozoo.data.preparing.surveys import disagreement as disagreement
    from macrozoo.data.reading.reader import read as read
    from macrozoo.kernels import kernel as kernel
    from macrozoo.kernels.errors import InputError as InputError
    from macrozoo.kernels.errors import MacrozooError as MacrozooError
    from macrozoo.kernels.errors import SamplingError as SamplingError
    from macrozoo.results.fit import Fit as Fit
    from macrozoo.running.editing import source as source
    from macrozoo.studies import simulate_study as simulate_study
    from macrozoo.workflows.backtests.run import backtest as backtest
    from macrozoo.workflows.batches.run import batch as batch
    from macrozoo.workflows.binding import bind as bind
    from macrozoo.workflows.comparing import compare as compare
    from macrozoo.workflows.fitting import fit as fit
    from macrozoo.workflows.fitting import resume as resume
    from macrozoo.workflows.loading import load as load
    from macrozoo.workflows.prior_draws import prior_predictive as prior_predictive
    from macrozoo.workflows.priors.run import sensitivity as sensitivity
    from macrozoo.workflows.simulation import simulate as simulate

# Names load on first use, so that the command line answers --help without importing JAX.
_HOMES = {
    "DataNotice": "data.notices",
    "Fit": "results.fit",
    "FitWarning": "analysis.summary",
    "InputError": "kernels.errors",
    "MacrozooError": "kernels.errors",
    "SamplingError": "kernels.errors",
    "backtest": "workflows.backtests.run",
    "batch": "workflows.batches.run",
    "bind": "workflows.binding",
    "compare": "workflows.comparing",
    "disagreement": "data.preparing.surveys",
    "fit": "workflows.fitting",
    "kernel": "kernels",
    "load": "workflows.loading",
    "nelson_siegel": "data.preparing.curves",
    "prepare": "data.preparing.recipe",
    "prior_predictive": "workflows.prior_draws",
    "read": "data.reading.reader",
    "resume": "workflows.fitting",
    "sensitivity": "workflows.priors.run",
    "simulate": "workflows.simulation",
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
