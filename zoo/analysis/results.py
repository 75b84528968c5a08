"""`Results`: everything that is computed from one `Record`. A model's subclass adds to it, or replaces a part."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import checks, extremes, generalised, ladder, levels, regimes, responses, weights
from macrozoo.analysis.forecasting import decomposition, filtering, nowcast
from macrozoo.analysis.forecasting.update import Update
from macrozoo.analysis.identification import schemes
from macrozoo.analysis.modes import DENSITIES, Partition, regime_marks
from macrozoo.analysis.responses import Experiment
from macrozoo.analysis.structural import StructuralShocks
from macrozoo.analysis.summary import parameter_table
from macrozoo.analysis.thinning import chosen_draws
from macrozoo.kernels.errors import InputError, Message, NotApplicable, select
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.memory import memory_errors
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import evenly_spaced
from macrozoo.record.record import Record, abridged, is_long

_STABILITY_DRAWS = 200


class Results(StructuralShocks):
    """As it stands, it suits a VAR with one path of regimes, recursive shocks and generalised impulse responses."""

    # Methods that a subclass adds, and that its fits then have too.
    extras: ClassVar[tuple[str, ...]] = ()
    # The results that `mz.sensitivity` takes by name, and the arguments of `Fit.irf` that not every model takes.
    headlines: ClassVar[tuple[str, ...]] = ("irf",)
    response_options: ClassVar[tuple[str, ...]] = ("switching",)
    switches_by_default: ClassVar[bool] = False
    # The figure that shows whether chains agree.
    chains_figure: ClassVar[str] = "regimes"
    # Whether every unknown is stored, as a bridge between modes needs.
    weighable: ClassVar[bool] = True
    # Whether units are independent given the parameters, and what a comparison of likelihoods must bear in mind.
    independent_units: ClassVar[bool] = False
    likelihood_caveat: ClassVar[str] = ""

    @cached_property
    def parameters(self) -> pd.DataFrame:
        record = self.record
        return parameter_table(record.summarised, record.superchains) if record.summary is None else record.summary

    @property
    def abridged(self) -> Self:
        """What self-checks and reports read, so that their cost does not grow with a run's length."""
        sizes = self.record.posterior.sizes
        return self._abridged if is_long(sizes["chain"], sizes["draw"]) else self

    @cached_property
    def _abridged(self) -> Self:
        return self.of(replace(abridged(self.record), summary=self.parameters))

    def extent(self) -> list[str]:
        """What a fit's headline says of its data, beside the units and the variables."""
        return []

    def overview(self) -> pd.DataFrame:
        """The small table with which a fit shows itself."""
        table, named = regimes.overview(self.record), dict(enumerate(self.record.definition.regime_names, 1))
        return table if self.record.units else table.T.rename(columns=lambda k: f"{k} ({named[k]})" if named else k)

    # Self-checks.

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The gravest first."""
        if self.abridged is not self:
            return self.abridged.warnings
        record, table = self.record, self.parameters
        with numerics():
            found = [
                *filter(None, map(record.settings.get, ("stopped", "gave_up"))),
                *record.settings.get("resumed", ()),
            ]
            found += [*checks.one_mode(record), *self.sampling_warnings()]
            if self.disagree:
                text = checks.disagreement(record, table, self.modes, self.chains_figure, self.weighable)
                found.append(Message("disagreement", text))
            found += [
                *ladder.doubts(record),
                *weights.doubts(record),
                *extremes.captured(record),
                *self.label_warnings(),
            ]
            found += [*checks.convergence(record, table), *nowcast.unsettled(record)]
            found += [*checks.sampling(record, self.truncations()), *self.state_warnings(), *self.shock_warnings()]
            return (*found, *record.data_warnings, *checks.dynamics(self.stable_share))

    def sampling_warnings(self) -> Iterator[str]:
        """Of what may keep the chains from converging."""
        yield from ()

    def label_warnings(self) -> Iterator[str]:
        """Of regimes that do not mean what their numbers say."""
        yield from ()

    def state_warnings(self) -> Iterator[str]:
        """Of hidden states, such as a regime that is nearly empty."""
        cure = "fewer regimes, or errors='student' if it holds outliers"
        if self.record.units:
            cure = "fewer regimes, or a longer sample"
        yield from checks.empty_regimes(self.record, self.fewest_periods(), cure)
        yield from checks.label_switching(self.record)

    def shock_warnings(self) -> Iterator[str]:
        if self.refusal:
            yield Message("no shocks", self.refusal)
        yield from self.scheme_warnings()

    def scheme_warnings(self) -> Iterator[str]:
        yield from super().scheme_warnings()
        if schemes.reach(self.record.scheme)[1]:
            yield from checks.no_long_run(self.stable_share)

    def fewest_periods(self) -> int:
        """That a regime needs, for the data to say much of its parameters."""
        return self.record.data.shape[1] + 1

    def truncations(self) -> dict[str, str]:
        """Sites whose prior the model itself truncates, each with what its accepted draws are called."""
        return {}

    @property
    def disagree(self) -> bool:
        return bool(checks.r_hats(self.parameters).max() > checks.DISAGREEMENT)

    @cached_property
    def stable_share(self) -> float | None:
        try:
            return self.find_stable_share(_STABILITY_DRAWS)
        except NotApplicable:
            return None

    def find_stable_share(self, draws: int) -> float | None:
        """Of so many evenly spaced draws, those whose VAR is stable: in the last period, if it varies by date."""
        if not self.record.is_linear:
            return None
        parameters = evenly_spaced(self.record.motion("responses"), draws)
        return float(self.record.definition.motion.is_stable(parameters).mean())

    # Regimes and modes.

    def regime_probabilities(self, *, by_chain: bool = False) -> xr.DataArray:
        return regimes.probabilities(self.record, by_chain=by_chain)

    @cached_property
    def filtered_probabilities(self) -> xr.DataArray:
        return filtering.filtered(self.record)

    def by_group(self, probabilities: xr.DataArray) -> xr.DataArray:
        raise NotApplicable(f"{self.record.definition.name} has no groups of units that interact.")

    @cached_property
    def modes(self) -> Partition:
        return self.partition(within_chains=False)

    def partition(self, within_chains: bool) -> Partition:
        return Partition(self.record, self.disagree, self._marks_of, within_chains)

    @classmethod
    def _marks_of(cls, part: Record) -> dict[str, Any]:
        return cls(part).mode_marks()

    @property
    def densities(self) -> list[str]:
        """The statistics of each draw that could rank modes."""
        return [name for name in DENSITIES if name in self.record.statistics]

    def mode_marks(self) -> dict[str, Any]:
        """What tells this record's mode from others."""
        means = {DENSITIES[name]: float(self.record.statistics[name].values.mean()) for name in self.densities}
        return means | self.own_marks() | regime_marks(self.record)

    def own_marks(self) -> dict[str, Any]:
        return {}

    def history(self) -> xr.DataArray:
        """(time, [unit]): the hidden state that shows a mode best, named for what it is."""
        index = regimes.highlighted(self.record) - 1
        name = f"probability of {regimes.names(self.record)[index]}"
        return regimes.probabilities(self.record).isel(regime=index).rename(name)

    # Impulse responses.

    def experiment(self, horizon: int, **options: Any) -> Experiment:
        """The arguments of `Fit.irf`, checked."""
        found = Experiment(horizon, **options)
        switching = self.switches_by_default if found.switching is None else found.switching
        dated = () if self._is_stored(switching) else ("dates",)
        found.refuse_all_but((*self.response_options, *dated), self.record.definition.name)
        return replace(found, switching=switching, nonlinear=not self.record.is_linear)

    def _is_stored(self, switching: bool | None) -> bool:
        return self.record.is_stored("responses") and (not switching or self.record.is_stored(generalised.USE))

    def by_date(self, experiment: Experiment, compute: Callable[[Self], xr.DataArray]) -> xr.DataArray:
        """Responses that are read from the model function are those of the last period, or of the `dates`.

        But where the series feed back, they are by default the mean over the sample's dates.
        """
        record, source = self.record, self.resampled
        if self._is_stored(experiment.switching):
            return compute(source)
        averaged = experiment.dates is None and experiment.simulated and experiment.scale is None
        if averaged and record.has_feedback and self.holds_throughout:
            return compute(source)
        places = responses.positions(record, experiment.dates)
        parts = [compute(source.at(int(t))) for t in places]
        found = xr.concat(
            parts, record.periods[places].to_timestamp().rename("time"), coords="different", compat="equals"
        )
        found = found.transpose(..., "time", *parts[0].dims[parts[0].dims.index("horizon") :])
        return found.isel(time=0) if experiment.dates is None else found

    def irf(self, horizon: int = 36, **options: Any) -> xr.DataArray:
        record, experiment = self.record, self.experiment(horizon, **options)
        summed, usual = experiment.summed(record), self.meaningful(record.shocks)
        if not (chosen := select("shock", usual if experiment.shocks is None else experiment.shocks, record.shocks)):
            raise InputError(f"shocks is empty. Name some of: {', '.join(record.shocks)}.")
        if experiment.scale is not None and "signs" in record.scheme:
            raise InputError(
                "scale sets a shock's effect on its own variable, and shocks by signs have none. Use size."
            )
        self.check_horizon(experiment, len(chosen))
        with memory_errors():
            paths = self.by_date(experiment, lambda dated: dated.marked(dated.responses(experiment, chosen)))
            paths = responses.cumulated(paths, summed)
            return (levels.to_levels if experiment.levels else levels.labelled)(record, paths)

    def fevd(self, horizon: int = 36, **options: Any) -> xr.DataArray:
        for name in {"shocks", "levels", "scale", "origin", "persistent"} & set(options):
            raise InputError(f"{name} does not apply to variance shares. Leave it out.")
        experiment = self.experiment(horizon, **options)
        self.check_horizon(experiment, 2 * self.shock_count())  # The responses, and their shares.
        with memory_errors():
            shares = self.by_date(experiment, lambda dated: dated.marked(dated.variance_shares(experiment)))
            return self.with_remainder(shares)

    def responses(self, experiment: Experiment, shocks: list[str]) -> xr.DataArray:
        """With (horizon, variable, shock) last."""
        return generalised.simulate(self.record, experiment, shocks, self.impact())[0]

    def variance_shares(self, experiment: Experiment) -> xr.DataArray:
        paths = self.responses(experiment, self.record.shocks)
        return responses.variance_shares(responses.cumulated(paths, experiment.summed(self.record)))

    def shock_count(self) -> int:
        """In a variance decomposition."""
        return len(self.record.shocks)

    def responses_per_chain(self, experiment: Experiment) -> int:
        """Its draws, times the regimes or dates at which a shock hits."""
        return len(chosen_draws(self.record, experiment.draws)) * self.record.regimes

    def check_horizon(self, experiment: Experiment, shocks: int) -> None:
        """It must be within its limit, and every series' responses to so many `shocks` must fit in memory."""
        record = self.record
        series = (len(record.units) or 1) * record.data.shape[1]
        each = 8 * record.posterior.sizes["chain"] * self.responses_per_chain(experiment) * series * shocks
        if not self._is_stored(experiment.switching):
            each *= len(responses.positions(record, experiment.dates))
        whole_number("horizon", experiment.horizon, 0, bytes_each=each, cure="Use a shorter horizon, or fewer draws.")

    # Over the state space.

    def shock_groups(self, state_space: StateSpace) -> decomposition.Groups:
        return self.own_shocks(), None

    def shocks(self, *, match_horizon: int = 0, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        self.record.require("decompositions")
        source = self.resampled
        directions = partial(source.directions, match_horizon=match_horizon)
        found = source.marked(decomposition.shocks(source.record, directions, self.own_shocks(), draws, seed))
        return (
            found.sel(shock=self.meaningful(found["shock"].values))
            if schemes.REMAINDER in self.record.scheme
            else found
        )

    def decomposition(self, *, match_horizon: int = 0, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        self.record.require("decompositions")
        source = self.resampled
        directions = partial(source.directions, match_horizon=match_horizon)
        found = decomposition.decomposition(source.record, directions, self.shock_groups, draws, seed)
        return self.with_remainder(source.marked(found))

    def log_likelihood(self, *, particles: int | None = None, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        return filtering.log_likelihood(self.record, particles, draws, seed, self.independent_units)

    def update(self, *arguments: Any) -> Update:
        return Update(self, *arguments)

    def benchmark_options(self) -> dict[str, Any] | None:
        """In a backtest, the options of the VAR with one regime, if this model is such a VAR but for its regimes."""
        return None

    def one_regime(self, arguments: Mapping[str, Any], draws: int, rng: np.random.Generator) -> Values | None:
        """For a model that is no VAR, the reduced form of its own benchmark, given the function's arguments."""
        return None


class HoldsResults:
    """The base of `Fit`, by which the layers below it know one."""

    def __init__(self, results: Results) -> None:
        self._results = results


def results_of(fit: HoldsResults) -> Results:
    return fit._results


def record_of(fit: HoldsResults) -> Record:
    return fit._results.record
