"""What several benchmarks share: the models at their studies' sizes, and the very sampler that `mz.fit` runs."""

import json
import multiprocessing
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import macrozoo as mz
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trees import stack
from macrozoo.running.chain import Chain
from macrozoo.running.chains import run, spread
from macrozoo.running.program import Program
from macrozoo.running.progress import Reporter
from macrozoo.running.sampling import Sampling
from macrozoo.running.schedule import Schedule
from macrozoo.running.task import Task

# Each study's periods, variables and units. With 8 variables, tvp_gvar has the paper's 34 regressors.
SIZES = {
    "ms_svar": (205, 5, 0),
    "threshold_var": (223, 6, 0),
    "panel_ms_var": (270, 2, 7),
    "panel_ms_midas": (76, 9, 13),
    "tvp_gvar": (328, 8, 6),
}


class Row(NamedTuple):
    what: str
    found: str
    met: bool = True


def apart(function: Callable[..., Any], *arguments: Any, pinned: bool = True) -> Any:
    """Call it in a fresh process, by default on one core."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare, (pinned,)) as pool:
        return pool.submit(function, *arguments).result()


def _prepare(pinned: bool) -> None:
    warnings.simplefilter("ignore")
    jax.config.update("jax_enable_compilation_cache", False)
    if pinned and hasattr(os, "sched_setaffinity"):  # This must come before JAX starts its threads.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def in_new_process(
    code: str, name: str, data: pd.DataFrame, keywords: dict[str, Any], release: Path | None = None, cache: str = ""
) -> Any:
    """What `code` leaves in `found`, on every core, under this version or a release. It has no `cache` unless given."""
    settings = {"JAX_ENABLE_COMPILATION_CACHE": str(bool(cache)), "MACROZOO_CACHE": cache}
    settings |= {"PYTHONPATH": str(release.resolve())} if release else {}
    opening = "import json, pickle, sys, time, macrozoo as mz\nname, data, keywords = pickle.load(sys.stdin.buffer)"
    with tempfile.TemporaryDirectory() as folder:
        ended = subprocess.run(
            [sys.executable, "-W", "ignore", "-c", f"{opening}\n{code}\nprint(json.dumps(found))"],
            input=pickle.dumps((name, data, keywords)),
            stdout=subprocess.PIPE,
            env={**os.environ, "JAX_COMPILATION_CACHE_DIR": "", **settings},
            cwd=folder,
            check=True,
        )
    return json.loads(ended.stdout)


def simulated(
    name: str, size: tuple[int, int, int] | None = None, seed: int = 0
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Data, by default at the study's size, and the options of a fit to them."""
    periods, variables, units = size or SIZES[name]
    options: dict[str, Any] = {"lags": 12} if name == "ms_svar" else {}
    truth: dict[str, Any] = {"lags": 1} if name == "ms_svar" else {}
    if name == "panel_ms_midas":
        months = pd.period_range("1969-01", periods=3 * periods + 24, freq="M")
        values = np.random.default_rng(seed).normal(size=(len(months), 2))
        options = truth = {"indicators": pd.DataFrame(values, months, ["a", "b"])}
    if name == "tvp_gvar":
        truth = {"uncertainty_variance": 3 / periods}
    truth = {**truth, "units": units} if units else truth
    return mz.simulate(name, periods=periods, variables=variables, seed=seed, **truth).data, options


def planned(name: str, data: pd.DataFrame, **keywords: Any) -> Sampling:
    """Call it under `numerics()`."""
    task = Task.of(name, data, keywords)
    return Sampling(task.request(), task.sampler, task.schedule, (), Reporter(False))


def cpu_seconds(work: Callable[[], Any], rounds: int = 5) -> float:
    """The median of several rounds, after one that may compile."""
    times = []
    for _ in range(rounds + 1):
        began = time.process_time()
        jax.block_until_ready(work())
        times.append(time.process_time() - began)
    return statistics.median(times[1:])


def sweep_seconds(sampling: Sampling, rounds: int = 5) -> float:
    """Of one chain after its warm-up, in rounds of about a second. Storing the draws is included."""
    sampling.advance(sampling.drawn + 1)
    began = time.process_time()
    sampling.advance(sampling.drawn + 2)
    draws = max(1, round(2 / (time.process_time() - began)))
    return cpu_seconds(lambda: sampling.advance(sampling.drawn + draws), rounds) / draws / sampling._schedule.thin


def one_chain(name: str) -> dict[str, int]:
    """Every move is tried within a draw, and NUTS has time to tune its step."""
    return {"chains": 1, "warmup": 20 if name == "tvp_gvar" else 150, "thin": 4 if name == "tvp_gvar" else 10}


def timed_sweep(name: str, data: pd.DataFrame, **keywords: Any) -> float:
    with numerics():
        return sweep_seconds(planned(name, data, **one_chain(name), **keywords))


def sampled(program: Program, starts: list[Any], schedule: Schedule) -> Any:
    """Each site's draws, as (chain, draw, ...)."""
    chains = [Chain(number, *start) for number, start in enumerate(starts, 1)]
    run(spread(dict.fromkeys(chains, program)), dict.fromkeys(chains, schedule))
    return stack([program.unpacked(chain.read(0, schedule.draws))[0] for chain in chains])
