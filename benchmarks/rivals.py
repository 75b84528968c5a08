"""Ours and each rival's, on the same data and core, in CPU seconds. An R package is used if it is installed."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import statsmodels
from harness import Row, apart, cpu_seconds, simulated, timed_sweep
from jax import Array, lax
from mixing import timed_fit
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import macrozoo as mz
from macrozoo.kernels import RandomWalk, ffbs
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.steps.log_variance import Errors, Volatility, volatility_step
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.running.task import Task
from macrozoo.studies.epu_spillovers import STUDY

DRAWS, THIN, REPEATS = 3000, 4, 200


class Rival(NamedTuple):
    name: str
    figures: list[float]
    arrays: dict[str, np.ndarray]


def against_bsvars(folder: Path | None) -> Iterator[Row]:
    yield from apart(_switching_svar, folder)


def against_bsvar_signs(folder: Path | None) -> Iterator[Row]:
    yield from apart(_signs_and_zeros, folder)


def contests() -> Iterator[Row]:
    for contest in (_volatility, _drift, _path):
        yield from apart(contest)


def _row(what: str, ours: float, rival: Rival, index: int, target: float, unit: str = "ms") -> Row:
    factor = {"µs": 1e6, "ms": 1e3}.get(unit, 1)
    if not rival.figures:
        return Row(what, f"{factor * ours:.3g} {unit}; {rival.name} is not installed, so there is no comparison")
    theirs = rival.figures[index]
    ratio = theirs / ours if factor > 1 else ours / theirs
    found = f"{factor * ours:.3g} {unit}; {rival.name} {factor * theirs:.4g}: {ratio:.1f} times (target {target})"
    return Row(what, found, ratio >= target)


def _in_r(package: str, data: pd.DataFrame) -> Rival:
    if not (program := shutil.which("Rscript")):
        return Rival(package, [], {})
    with tempfile.TemporaryDirectory() as name:
        data.to_csv((folder := Path(name)) / "data.csv", index=False)
        command = [program, Path(__file__).with_suffix(".R"), package, folder]
        ended = subprocess.run(command, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"}, capture_output=True, text=True)
        if ended.returncode == 3:
            return Rival(package, [], {})
        if ended.returncode:
            raise RuntimeError(f"{package} failed:\n{ended.stderr}")
        version, *times = (folder / "result").read_text().split()
        arrays = {path.name: np.fromfile(path) for path in folder.iterdir() if path.name not in ("data.csv", "result")}
    return Rival(f"{package} {version}", list(map(float, times)), arrays)


def _fewest_effective(*arrays: np.ndarray) -> float:
    """Of one chain's (draw, ...) arrays."""
    return min(float(az.ess(column[None])) for array in arrays for column in array.reshape(DRAWS, -1).T)


def _switching_svar(folder: Path | None) -> list[Row]:
    data = STUDY.job("draws", folder).data if folder else simulated("ms_svar")[0]
    fit, seconds = timed_fit("ms_svar", data, DRAWS, chains=1, thin=THIN, lags=12)
    covariance = np.linalg.inv(fit.idata.posterior["precision"].values)
    effective = _fewest_effective(fit.idata.posterior["coefs"].values, covariance)
    began = time.process_time()
    fit.irf(36)
    responses, n = time.process_time() - began, data.shape[1]
    rival = _in_r("bsvars", data)
    if rival.figures:
        # R's arrays come with their axes reversed. Regimes are put in order of volatility, as ours are.
        impact = np.linalg.inv(rival.arrays["B"].reshape(DRAWS, 1, n, n).mT)
        variance = rival.arrays["sigma2"].reshape(DRAWS, 2, 1, n)
        variance = np.take_along_axis(variance, variance.prod(axis=-1, keepdims=True).argsort(axis=1), axis=1)
        theirs, (sampling, theirs_responses) = (
            _fewest_effective(rival.arrays["A"], impact * variance @ impact.mT),
            rival.figures,
        )
        rival = rival._replace(figures=[sampling / DRAWS / THIN, theirs / sampling, theirs_responses])
    return [
        _row("ms_svar sweep", seconds / DRAWS / THIN, rival, 0, 8),
        _row("its worst effective draws (priors differ)", effective / seconds, rival, 1, 8, "a second"),
        _row("its responses, in both regimes against one", responses, rival, 2, 10),
    ]


def _signs_and_zeros(folder: Path | None) -> list[Row]:
    """On impact, Uhlig's signs and no effect on output. Theirs draws the reduced form too, so ours includes the fit."""
    path = folder and folder.parent / "published" / "uhlig_2005.csv"
    data = mz.read(path) if path else simulated("ms_svar", (468, 6, 0))[0]
    signs = dict(zip(data.columns[[0, 1, 2, 4, 5]], [0, "-", "-", "-", "+"], strict=True))
    began = time.process_time()
    fit = mz.fit("ms_svar", data, regimes=1, lags=12, own_lag=1, progress=False)
    fitted = time.process_time()
    fit.identified({"policy": signs}, horizon=0).irf(0)
    ended, rival = time.process_time(), _in_r("bsvarSIGNs", data)
    return [
        _row("signs with a zero: 4,000 draws, with a cold fit", ended - began, rival, 0, 1),
        _row("the same, given the fit", ended - fitted, rival, 0, 1),
    ]


def _keys() -> Array:
    return jax.random.split(jax.random.key(0, impl="philox4x32"), REPEATS)


def _volatility() -> list[Row]:
    rng, (series, periods) = np.random.default_rng(0), (48, 326)
    y = np.exp(rng.normal(0, 0.1, (series, periods)).cumsum(axis=1) / 2) * rng.normal(size=(series, periods))
    with numerics():
        one = jnp.ones(series)
        errors = Errors(jnp.asarray(y), jnp.ones(y.shape), jnp.zeros(y.shape), jnp.ones(y.shape))
        priors = RandomWalk(1, periods), jnp.zeros((2, series)), jnp.stack([10 * one, one])

        def sweep(state: Volatility, key: Array) -> tuple[Volatility, None]:
            return volatility_step(key, state, errors, *priors), None

        start = Volatility(0 * one, 0.1 * one, jnp.zeros(y.shape))
        call = compiled(lambda state: lax.scan(sweep, state, _keys())[0], start)
        ours = cpu_seconds(lambda: call(start)) / REPEATS / series
    return [_row("exact volatility sweep, a series", ours, _in_r("stochvol", pd.DataFrame(y.T)), 0, 3, "µs")]


def _drift() -> list[Row]:
    data, options = simulated("tvp_gvar")
    arguments = Task.of("tvp_gvar", data, options).request().problem.arguments
    equation = pd.DataFrame(arguments["x"][0, :, 1:]).add_prefix("x").assign(y=arguments["y"][0, 0])
    rival = _in_r("shrinkTVP", equation.assign(h=np.random.default_rng(0).normal(size=len(equation)).cumsum()))
    rival = rival._replace(figures=[48 * seconds for seconds in rival.figures])
    return [_row("tvp_gvar sweep, against 48 equations", timed_sweep("tvp_gvar", data, **options), rival, 0, 25)]


def _path() -> list[Row]:
    """Each starts from the parameters, and so computes the likelihoods too."""
    y = np.random.default_rng(0).normal(size=193) * (1 + (np.arange(193) // 30) % 2)
    model, parameters = MarkovRegression(y, 2, switching_variance=True), np.array([0.95, 0.05, 0, 0, 1, 4])
    theirs = cpu_seconds(lambda: [model.smooth(parameters, return_raw=True) and None for _ in range(REPEATS)]) / REPEATS

    def draw(key: Array, row: Array) -> Array:
        table = -(jnp.log(row[4:]) + (y[:, None] - row[2:4]) ** 2 / row[4:]) / 2
        return ffbs(key, table, jnp.stack([row[:2], 1 - row[:2]], axis=1))

    with numerics():
        rows = np.tile(parameters, (REPEATS, 1))
        call = compiled(lambda rows: lax.map(lambda item: draw(*item), (_keys(), rows)), rows)
        ours = cpu_seconds(lambda: call(rows), 15) / REPEATS
    rival = Rival(f"statsmodels {statsmodels.__version__}", [theirs], {})
    return [_row("one FFBS path of 193 periods", ours, rival, 0, 20, "µs")]
