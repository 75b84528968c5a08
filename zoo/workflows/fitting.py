"""`mz.fit` and `mz.resume`."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from macrozoo.analysis.summary import FitWarning
from macrozoo.kernels.trace.point import Model
from macrozoo.record.saved import folder_of
from macrozoo.results.fit import Fit
from macrozoo.running.checkpoint import Purpose
from macrozoo.running.devices import Devices
from macrozoo.running.folder import ONLY, check_destination
from macrozoo.running.task import RunOptions, Task
from macrozoo.workflows import runs


def fit(
    name: str | Model,
    data: pd.DataFrame,
    *,
    model: Model | None = None,
    priors: Mapping[str, Any] | None = None,
    sampler: str = "gibbs",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    superchains: int = 0,
    thin: int | None = None,
    seed: int = 0,
    tempering: int | bool = 0,
    lowest_power: float = 0.0,
    until_r_hat: float | None = None,
    until_ess: float | None = None,
    max_minutes: float | None = None,
    device: Devices = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Draw from a model's posterior. If it is interrupted, it returns the draws so far, with a warning.

    Given none of `draws`, `warmup`, `thin` and the targets, it raises `thin` until its 1,000 draws a chain have
    converged. It stops early, and says so, if the chains sit in different modes or it reaches its budget of sweeps.

    Args:
        name: a model of the zoo, such as `"ms_svar"`; a recipe or its name; or a function of your own, of `y` and `x`.
        data: a DataFrame with a date or period index, or a `date` column, and a column for each series.
            A panel has a (time, unit) index, or a `unit` column.
        model: a recipe or an edited model function, to use instead of the zoo's. `mz.source(name)` is the one to edit.
        priors: NumPyro distributions by site name, each with its site's shape, to replace those priors.
        sampler: `"gibbs"` uses every valid block, and NUTS for the rest. `"nuts"` uses NUTS for every
            smooth site. `"mixed"` gives those, and a small discrete parameter such as a delay, to NumPyro's
            `MixedHMC`. Paths of regimes and thresholds are drawn exactly under all three.
        draws: how many draws each chain keeps. By default 1,000.
        warmup: how many sweeps each chain runs first and discards. By default 1,000.
        chains: how many chains to run, from scattered starts, on as many cores as there are. By default 4; but a
            GPU that is given no length either runs 16 superchains.
        superchains: for many short chains, how many starts they share, by default 16 to each. R-hat is then nested,
            and a fit that finds its own length keeps 20 draws a chain.
        thin: how many sweeps go to each kept draw. By default 1, if another length or a target is given.
        seed: the same seed gives the same draws.
        tempering: for a posterior with several modes, how many replicas each chain runs, with the likelihood
            raised to powers from `lowest_power` to 1. True is 32. A sweep costs that many times as much.
        lowest_power: 0 is the prior, and gives the marginal likelihood. A higher one needs fewer replicas.
        until_r_hat: go on past `draws` until every R-hat is below this.
        until_ess: go on past `draws` until every parameter has this many effective draws.
        max_minutes: stop then, with the draws so far. With a target, it is 60 unless given.
        device: `"cpu"`, `"gpu"`, or a list of JAX devices to vectorise the chains on. By default, JAX's own choice.
        out: a folder for checkpoints and then the fit, which `mz.resume` and `mz.load` take.
        overwrite: whether to replace an earlier run in that folder.
        progress: whether to show progress on standard error.
        **options: the model's own, such as `lags`. `macrozoo list` shows them.

    Raises:
        InputError: for anything that cannot be used as given.
        SamplingError: if a draw is not finite, or the time is up before there is one to keep.
    """
    edits = {"model": model, "priors": priors, "sampler": sampler}
    lengths: dict[str, Any] = {"draws": draws, "warmup": warmup, "chains": chains, "thin": thin, "seed": seed}
    lengths |= {"superchains": superchains, "tempering": tempering, "lowest_power": lowest_power}
    goal = {"until_r_hat": until_r_hat, "until_ess": until_ess, "max_minutes": max_minutes}
    task = Task.of(name, data, {**edits, **lengths, **goal, **options}).suited_to(device)
    run_options = RunOptions(progress, device, notebook=True)
    if out is None:
        return _warned(runs.checked(task.run(run_options).record, notebook=True))
    check_destination(folder := folder_of(out, "out="), overwrite, "overwrite=True")
    with runs.started(folder, {ONLY: task}, Purpose(), overwrite) as run:
        return _warned(run.complete(run_options)[ONLY])


def resume(
    folder: str | os.PathLike[str],
    *,
    draws: int | None = None,
    until_r_hat: float | None = None,
    until_ess: float | None = None,
    max_minutes: float | None = None,
    device: Devices = None,
    progress: bool = True,
    **needed: Any,
) -> Fit:
    """Go on with a run from its checkpoint, to exactly the draws that an unbroken one gives.

    A run begun by an earlier version keeps its draws and its prior. If the sampler has changed since, its chains warm
    up again from their last values, and the fit says so.

    Args:
        folder: what was given to `mz.fit` as `out`, or to a command as `--out`.
        draws: a new total for each chain, to extend a run. One that found its own `thin` keeps it.
        until_r_hat, until_ess, max_minutes, device, progress: as for `mz.fit`.
        **needed: what a folder cannot hold without code: the run's `model` and `priors`, if it had them.
    """
    asked = {"draws": draws, "until_r_hat": until_r_hat, "until_ess": until_ess, "max_minutes": max_minutes}
    given, changes = ({key: value for key, value in each.items() if value is not None} for each in (needed, asked))
    with runs.resumed(folder_of(folder, "mz.resume"), given, changes) as run:
        return _warned(run.complete(RunOptions(progress, device, notebook=True))[ONLY])


def _warned(result: Fit) -> Fit:
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    return result
