"""The time that results take from a model's stored law of motion, and read from its function.

    python benchmarks/functions.py ms_svar

It prints seconds on the clock, compilation included, for 4,000 draws at the study's size.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np
from harness import simulated

import macrozoo as mz
from macrozoo.record.motion import NONLINEAR
from macrozoo.record.record import of_draws
from macrozoo.running.functions import with_function
from macrozoo.running.task import RunOptions, Task

RESULTS: dict[str, Callable[[mz.Fit], object]] = {
    "responses": lambda fit: fit.irf(36, shocks=fit._record.shocks[0]),
    "forecast": lambda fit: fit.forecast(12),
    "decomposition": lambda fit: fit.decomposition(),
    "likelihood": lambda fit: fit.log_likelihood(draws=400),
}


def main(name: str) -> None:
    warnings.simplefilter("ignore", mz.FitWarning)
    jax.config.update("jax_enable_compilation_cache", False)
    data, options = simulated(name)
    task = Task.of(name, data, {**options, "draws": 50, "warmup": 50, "chains": 1})
    record = of_draws(task.run(RunOptions()).record, np.zeros((4, 1000), int), np.arange(4000).reshape(4, -1) % 50)
    request, began = replace(task.request(), edited=True), time.perf_counter()
    read = with_function(replace(record, violations={NONLINEAR: 1.0}), request)
    read.require("forecasts")
    print(f"{name}: {time.perf_counter() - began:.1f} s to trace and check the function")
    for label, result in list(RESULTS.items())["responses" not in read.function.uses :]:
        seconds = []
        for fit in map(mz.Fit, (record, read)):
            began = time.perf_counter()
            result(fit)
            seconds.append(time.perf_counter() - began)
        print(f"  {label}: {seconds[0]:.2f} s stored, {seconds[1]:.2f} s from the function")


if __name__ == "__main__":
    main(*sys.argv[1:])
