"""Everything a fit knows, as labelled arrays and plain values. No model function is needed to use it."""

import hashlib
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.data.notices import SIMULATED
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.trace.point import Values
from macrozoo.models.definition import INDICATORS, OBSERVED, PATH, UNCERTAINTY, VOLATILITY, Definition
from macrozoo.running.chains import Schedule
from macrozoo.running.posterior import Posterior
from macrozoo.running.program import NOT_COUNTED
from macrozoo.running.request import Request

# The path cannot keep its site's name, which the dimension has.
PATH_VARIABLE = "regime_path"
# The setting that replaces the model's own way of identifying shocks.
SCHEME = "identification"
# The setting that says which mode of which run the draws are, if they are one alone.
MODE = "mode"
# An abridged record has at most this many draws in each chain, or in all, whichever is more.
_EACH, _IN_ALL = 1000, 4000


@dataclass(frozen=True)
class Record:
    """`groups` holds ArviZ's usual ones, `states` (the path), `motion` (the law of motion's parameters), and for
    some models `design` (what the model made of its tables, such as weights by group)."""

    definition: Definition
    groups: dict[str, xr.Dataset]
    data: pd.DataFrame
    plan: Plan
    settings: dict[str, Any]
    misses: dict[str, float]
    labelling: str
    data_warnings: tuple[str, ...]
    # The ends of the priors that take their range from the data.
    bounds: dict[str, tuple[float, float]]
    # Periods by which compiled analyses lengthen the sample, so that a backtest's windows share their code.
    padding: int = 0
    memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def summarised(self) -> xr.Dataset:
        """The posterior, less the sites that a derived quantity stands for."""
        parts = [site for name, sites in self.definition.parts.items() if name in self.posterior for site in sites]
        return self.posterior.drop_vars(parts, errors="ignore")

    @property
    def statistics(self) -> xr.Dataset:
        """The sampler's, at this record's own draws. An abridged record keeps those of all."""
        return self.groups["sample_stats"].sel(draw=self.posterior["draw"])

    @property
    def simulated(self) -> bool:
        return bool(self.settings.get(SIMULATED))

    @property
    def tempered(self) -> bool:
        return "power" in self.groups["sample_stats"]

    @property
    def path(self) -> xr.DataArray:
        return self.groups["states"][PATH_VARIABLE]

    @property
    def periods(self) -> pd.PeriodIndex:
        """The periods that the model explains: the data's, less the presample."""
        return self.data.index.unique(0)[-self.path.sizes["time"] :]

    @property
    def units(self) -> list[str]:
        """Empty unless the data are a panel."""
        return list(self.data.index.unique("unit")) if self.definition.panel else []

    @property
    def shocks(self) -> list[str]:
        names = self.settings[SCHEME]["shocks"] if SCHEME in self.settings else self.data.columns
        if self.definition.drifting and SCHEME not in self.settings:
            names = [f"factor {k + 1}" for k in range(self.groups["motion"].sizes.get("factor", 0))]
        return [*([UNCERTAINTY] if VOLATILITY in self.definition.dims else []), *names]

    def motion(self, use: str) -> Values:
        """The law of motion's parameters as (chain * draw, ...) arrays, if it can serve `use`."""
        self.definition.motion.require(self.misses, use)
        return {str(k): v.values.reshape(-1, *v.shape[2:]) for k, v in self.groups["motion"].items()}

    def label(self, values: np.ndarray, dims: tuple[str, ...], name: str, own: Values | None = None) -> xr.DataArray:
        """A (chain * draw, ...) array with the fit's coordinates, or with its `own`."""
        known: Values = {str(k): v for group in ("posterior", "motion") for k, v in self.groups[group].coords.items()}
        known.update({"shock": self.shocks, **(own or {})})
        shaped = values.reshape(self.posterior.sizes["chain"], -1, *values.shape[1:])
        dims = ("chain", "draw", *dims)
        coords = {dim: np.asarray(known.get(dim, range(size))) for dim, size in zip(dims, shaped.shape, strict=True)}
        return xr.DataArray(shaped, coords, dims, name)


def is_long(chains: int, draws: int) -> bool:
    return draws > max(_EACH, _IN_ALL // chains)


def abridged(record: Record) -> Record:
    """In memory, with evenly spaced draws if it is long. The sampler's statistics are small, and stay whole."""
    chains, draws = (record.posterior.sizes[dim] for dim in ("chain", "draw"))
    kept = slice(None, None, -(-draws // max(_EACH, _IN_ALL // chains)))
    groups = {
        name: group.isel({} if name == "sample_stats" else {"draw": kept}, missing_dims="ignore").compute()
        for name, group in record.groups.items()
    }
    return replace(record, groups=groups)


def of_draws(record: Record, chain: np.ndarray, draw: np.ndarray) -> Record:
    """The draws at these positions, each a (chain, draw) array. They say nothing of a ladder."""

    def chosen(group: xr.Dataset) -> xr.Dataset:
        if "draw" not in group.dims:
            return group
        picked = {name: (variable.dims, variable.values[chain, draw]) for name, variable in group.items()}
        others = {name: labels for name, labels in group.coords.items() if name not in ("chain", "draw")}
        return xr.Dataset(picked, {"chain": np.arange(len(chain)), "draw": np.arange(chain.shape[1]), **others})

    statistics = record.statistics.drop_dims(["replica", "replica_pair"], errors="ignore")
    groups = {name: chosen(group) for name, group in {**record.groups, "sample_stats": statistics}.items()}
    return replace(record, groups=groups, settings={**record.settings, "chains": len(chain), "draws": chain.shape[1]})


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
        law.require(posterior.misses, "responses")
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
    states = [PATH_VARIABLE, *(name for name in request.definition.states if name in sites)]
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
            **frequencies,
            **asdict(schedule),
            **settings,
            "data_sha256": fingerprint.hexdigest(),
            "versions": {name: version(name) for name in ("macrozoo", "jax", "numpyro")},
        },
        misses=posterior.misses,
        labelling=posterior.labelling,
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
