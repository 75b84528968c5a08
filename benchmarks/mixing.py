"""Effective draws a CPU second, of the default sampler and of NUTS."""

import time
from collections.abc import Iterator
from typing import Any

import pandas as pd
from harness import SIZES, Row, apart, planned, simulated

import macrozoo as mz
from macrozoo.kernels.numerics import numerics
from macrozoo.running.task import Task

# NUTS would need hours for its warm-up at these studies' sizes.
SMALLER = {"panel_ms_midas": (76, 3, 4), "tvp_gvar": (62, 2, 3)}
SECONDS, WARMUP, MOST_DRAWS = 60, 400, 10_000


def against_nuts(name: str) -> Iterator[Row]:
    data, options = apart(simulated, name, size := SMALLER.get(name, SIZES[name]))
    own, nuts = (apart(_rates, name, data, {**options, "sampler": sampler}) for sampler in ("gibbs", "nuts"))
    found = "; ".join(
        f"{label} {rates.min():.3g} at worst ({rates.idxmin()}) and {rates.median():.3g} in the median"
        for label, rates in (("default", own), ("NUTS", nuts))
    )
    ratio = own.min() / nuts.min()
    yield Row(f"{name} {size}", f"{found}: {ratio:.1f} times (target 5)", ratio >= 5)


def _rates(name: str, data: pd.DataFrame, keywords: dict[str, Any]) -> pd.Series:
    fit, seconds = timed_fit(name, data, MOST_DRAWS, chains=2, warmup=WARMUP, **keywords)
    return fit.summary()["ess_bulk"].dropna() / seconds


def timed_fit(name: str, data: pd.DataFrame, draws: int, **keywords: Any) -> tuple[mz.Fit, float]:
    """At most `draws` from each chain, and the CPU seconds that they took after compilation and warm-up."""
    with numerics():
        sampling = planned(name, data, **keywords)
        sampling.advance(1)
        began = time.process_time()
        sampling.advance(draws, time.monotonic() + SECONDS)
        seconds, count = time.process_time() - began, sampling.drawn
        labelling_rule = sampling.audit(count)
        return mz.Fit(
            Task.of(name, data, keywords)._outcome(sampling._request, sampling, count, labelling_rule, True).record
        ), seconds
