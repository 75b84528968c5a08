"""From a request and its draws to a `Record`."""

import hashlib
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.data.layouts import INDICATORS
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.trace.point import Values
from macrozoo.record.names import (
    IMPUTED,
    MISSING,
    MISSING_SIGNAL,
    OBSERVED,
    PATH,
    PATH_VARIABLE,
    SAMPLE_OPTIONS,
    SCHEME,
    Labelling,
)
from macrozoo.record.record import Record
from macrozoo.running.posterior import Posterior
from macrozoo.running.program import NOT_COUNTED
from macrozoo.running.request import Request
from macrozoo.running.schedule import Schedule

_HOLES = MISSING, MISSING_SIGNAL, IMPUTED


def label_sites(
    request: Request, values: Values, regime_axes: dict[str, tuple[int, ...]], leading: tuple[str, ...]
) -> xr.Dataset:
    """Sites as labelled variables. Axes of the user's own sites are numbered, unless they run over regimes."""
    coords, variables = request.coords, {}
    for name, value in values.items():
        shape = value.shape[len(leading) :]
        dims = request.usual_dims.get(name, ())
        if shape != tuple(len(coords[dim]) for dim in dims):
            regime_dims = dict(zip(regime_axes.get(name, ()), ("regime", "next_regime"), strict=False))
            dims = tuple(regime_dims.get(axis, f"{name}_dim_{axis}") for axis in range(len(shape)))
        if name == PATH:
            variables[PATH_VARIABLE] = ((*leading, *dims), value.astype(np.int16) + 1)
        else:
            variables[f"{name}_value" if name in (*coords, *leading) else name] = ((*leading, *dims), value)
    return _with_coords(xr.Dataset(variables), coords)


def make_record(request: Request, posterior: Posterior, schedule: Schedule, settings: dict[str, Any]) -> Record:
    leading, law = ("chain", "draw"), request.definition.motion

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(schedule.chains, schedule.draws, *values.shape[1:])

    def dataset(variables: dict[str, tuple[tuple[str, ...], np.ndarray]]) -> xr.Dataset:
        labelled = xr.Dataset({name: ((*leading, *dims), by_chain(v)) for name, (dims, v) in variables.items()})
        return _with_coords(labelled, request.coords)

    values = {
        **{name: posterior.sites[name] for name in request.sites if name in posterior.sites},
        **posterior.deterministic,
    }
    dated = [len(request.coords[dim]) for dim in request.usual_dims[PATH]]
    values.setdefault(PATH, np.zeros((schedule.chains * schedule.draws, *dated), np.int8))
    sites = label_sites(request, {name: by_chain(v) for name, v in values.items()}, posterior.regime_axes, leading)

    derived: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    if request.regimes > 1:
        shares = np.stack([(values[PATH] == regime).mean(axis=-1) for regime in range(request.regimes)], axis=-1)
        derived["regime_share"] = (("unit", "regime")[1 - shares.ndim :], shares)
    try:
        law.require(posterior.violations, "responses")
        derived.update(law.derived(posterior.motion))
    except NotApplicable:
        pass  # The fit's warnings give the reason.
    derived = {name: item for name, item in derived.items() if name not in sites}

    given = {"data": _labelled(request.data, "variable")}
    given.update({name: _labelled(frame, f"{name}_variable") for name, frame in request.tables.items()})
    frequencies = {}
    if INDICATORS in given:  # They keep their own dates.
        frequencies["indicator_frequency"] = request.tables[INDICATORS].index.unique(0).freqstr
        given[INDICATORS] = given[INDICATORS].rename(time="indicator_time")
    constants = {name: item for name, item in request.problem.constants.items() if item[1].size}
    states = [PATH_VARIABLE, *(name for name in (*request.definition.sampler.states, *_HOLES) if name in sites)]
    fingerprint = hashlib.sha256(
        "".join(frame.to_csv(lineterminator="\n") for frame in (request.data, *request.tables.values())).encode()
    )
    return Record(
        definition=request.definition,
        groups={
            "posterior": sites.drop_vars(states).merge(dataset(derived)),
            "sample_stats": dataset(_statistics(posterior, schedule.thin, request.problem.log_jacobian)),
            "observed_data": xr.Dataset({OBSERVED: given["data"].sel(time=request.coords["time"])}),
            "constant_data": xr.Dataset(given),
            "states": sites[states].assign_coords(regime=request.coords["regime"]),
            "motion": dataset({name: (law.dims[name], v) for name, v in posterior.motion.items()}),
            **({"design": _with_coords(xr.Dataset(constants), request.coords)} if constants else {}),
        },
        data=request.data,
        plan=posterior.plan,
        settings={
            "model": request.definition.name,
            "options": request.options,
            "tables": {name: list(frame.columns) for name, frame in request.tables.items()},
            **({SAMPLE_OPTIONS: request.sample_options} if request.sample_options else {}),
            **({SCHEME: request.problem.scheme} if request.problem.scheme else {}),
            **frequencies,
            **asdict(schedule),
            **settings,
            "data_sha256": fingerprint.hexdigest(),
            "versions": {name: version(name) for name in ("macrozoo", "jax", "numpyro")},
        },
        violations=posterior.violations,
        labelling=Labelling(posterior.labelling),
        data_warnings=request.problem.warnings,
        bounds=posterior.bounds,
    )


def _statistics(posterior: Posterior, thin: int, log_jacobian: float) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    counts = posterior.statistics
    scalars = {"diverging": counts["divergences"] > 0, "divergences": counts["divergences"]}
    if any(step.updater in ("NUTS", "MixedHMC") for step in posterior.plan.values()):
        scalars["n_steps"] = counts["steps"] / thin
    for name, count in counts["accepted"].items():
        scalars[f"accepted {name}"] = np.where(count == NOT_COUNTED, np.nan, count / thin)
    scalars.update({name: counts[name] + log_jacobian for name in ("lp", "lp_data") if name in counts})
    found: Values = {name: ((), values) for name, values in scalars.items()}
    if "powers" in counts:
        found["round_trips"] = (), counts["round_trips"]
        found["power"] = ("replica",), counts["powers"]
        found["replica_lp_data"] = ("replica",), counts["log_likelihood"] + log_jacobian
        found["swap_rejection"] = ("replica_pair",), counts["rejection"] / thin
    return found


def _labelled(frame: pd.DataFrame, dim: str) -> xr.DataArray:
    coords = {"time": frame.index.unique(0).to_timestamp().rename("time")}
    if isinstance(frame.index, pd.MultiIndex):
        coords["unit"] = list(frame.index.unique("unit"))
    coords[dim] = list(frame.columns)
    return xr.DataArray(frame.to_numpy().reshape(*map(len, coords.values())), coords)


def _with_coords(dataset: xr.Dataset, coords: dict[str, Any]) -> xr.Dataset:
    return dataset.assign_coords({dim: np.asarray(coords.get(str(dim), range(n))) for dim, n in dataset.sizes.items()})
