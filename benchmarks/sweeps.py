"""How a sweep's cost changes with the sample, the units, and an edit."""

import functools
import resource
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from harness import SIZES, Row, apart, one_chain, planned, simulated, sweep_seconds, timed_sweep

from macrozoo.kernels.numerics import numerics
from macrozoo.models.registry import definition

LEARNT = {
    "ms_svar": "tightness",
    "threshold_var": "tightness",
    "panel_ms_var": "lag_sd",
    "panel_ms_midas": "lag_sd",
    "tvp_gvar": "uncertainty_variance",
}
MOST_MILLISECONDS = {"ms_svar": 1, "tvp_gvar": 80}
MOST_FOR_TEN_TIMES_THE_UNITS = {"panel_ms_midas": 12, "tvp_gvar": 12}


def growth(name: str) -> Iterator[Row]:
    periods, variables, units = SIZES[name]
    usual, peak = apart(_cost, name, *apart(simulated, name))
    yield Row(name, f"{1000 * usual:.2f} ms, {peak:.1f} GB", 1000 * usual <= MOST_MILLISECONDS.get(name, 1e9))
    larger = {"periods": (10 * periods, variables, units)} | (
        {"units": (periods, variables, 10 * units)} if units else {}
    )
    for kind, size in larger.items():
        seconds, peak = apart(_cost, name, *apart(simulated, name, size))
        met = kind == "periods" or seconds / usual <= MOST_FOR_TEN_TIMES_THE_UNITS.get(name, 1e9)
        yield Row(
            f"  ten times the {kind}", f"{1000 * seconds:.1f} ms, {seconds / usual:.1f} times; {peak:.1f} GB", met
        )


def large_var() -> Iterator[Row]:
    data, options = apart(simulated, "ms_svar", (492, 20, 0))
    for regimes, most in ((1, 19), (2, 95)):
        seconds, peak = apart(_cost, "ms_svar", data, {**options, "regimes": regimes})
        found = f"{1000 * seconds:.1f} ms (target {most}), {peak:.1f} GB (target 1.5)"
        yield Row(f"20 series, 12 lags, 480 months, regimes={regimes}", found, 1000 * seconds <= most and peak < 1.5)


def _cost(name: str, data: pd.DataFrame, options: dict[str, Any]) -> tuple[float, float]:
    """A sweep's seconds, and the peak gigabytes of planning, compiling and sweeping."""
    return timed_sweep(name, data, **options), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def with_holes(name: str) -> Iterator[Row]:
    whole, holey = apart(_whole_and_holey, name)
    found = f"{1000 * whole:.2f} ms, then {1000 * holey:.2f}: {holey / whole:.1f} times as long (target 3)"
    yield Row(f"{name}, with a tenth missing", found, holey <= 3 * whole)


def _whole_and_holey(name: str) -> tuple[float, float]:
    data, options = simulated(name)
    holey = data.mask(np.random.default_rng(0).random(data.shape) < 0.1)
    return timed_sweep(name, data, **options), timed_sweep(name, holey, missing="impute", **options)


def with_hyperprior(name: str) -> Iterator[Row]:
    plain, edited = apart(_with_and_without, name)
    found = f"{1000 * plain:.2f} ms, then {1000 * edited:.2f}: {plain / edited:.2f} of the speed (target 0.5)"
    yield Row(f"{name}, on {LEARNT[name]}", found, plain / edited >= 0.5)


def _with_and_without(name: str) -> tuple[float, float]:
    function, learnt, (data, options) = definition(name).function, LEARNT[name], simulated(name)

    @functools.wraps(function)
    def edited(**arguments: Any) -> None:
        function(**{**arguments, learnt: arguments[learnt] * numpyro.sample("multiple", dist.LogNormal(0, 0.5))})

    with numerics():
        both = [planned(name, data, model=model, **one_chain(name), **options) for model in (None, edited)]
        # In alternate rounds, since a shared machine's speed drifts.
        return tuple(np.median([[sweep_seconds(each, 1) for each in both] for _ in range(5)], axis=0))
