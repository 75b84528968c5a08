"""The five models answer to the same verbs, in one vocabulary."""

import contextlib
import inspect

import pytest
import xarray as xr
from planted import MODELS, fit_of, tables
from samples import slow

import macrozoo as mz

DIMENSIONS = {"chain", "draw", "time", "unit", "variable", "regime", "shock", "horizon", "regressor"}
OWN = {
    "interactions": {"term"},
    "coefficients": {"term"},
    "shrinkage": {"part"},
    "effects": {"indicator"},
    "lag_profiles": {"indicator", "lag"},
}
EVERYWHERE = {"summary", "forecast", "decomposition", "predictive", "log_likelihood", "shocks", "modes"}
NEED_INPUT = {"report", "save", "update", "identified", "beside"}


@pytest.mark.parametrize("name", [slow(name) for name in MODELS])
def test_every_verb_answers_or_refuses_with_a_reason(name):
    fit, answered = fit_of(name), set()
    for verb, _ in inspect.getmembers(mz.Fit, inspect.isfunction):
        if not verb.startswith("_") and verb not in NEED_INPUT:
            with contextlib.suppress(mz.InputError):
                result = getattr(fit, verb)(**(tables(name) if verb == "forecast" else {}))
                answered.add(verb)
                assert not isinstance(result, xr.DataArray) or set(result.dims) <= DIMENSIONS | OWN.get(verb, set())
    assert answered >= EVERYWHERE and ("regimes" in answered) == (name != "tvp_gvar")
    assert fit.modes().plot().axes and fit.modes()[1].summary().equals(fit.summary())
    for verb, _ in inspect.getmembers(fit.plot, callable):
        if not verb.startswith("_") and verb not in NEED_INPUT:
            with contextlib.suppress(mz.InputError):
                assert getattr(fit.plot, verb)().axes
