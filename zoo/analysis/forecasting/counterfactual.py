"""History run again from a date, with a path imposed or some shocks turned off."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from macrozoo.analysis.forecasting import drivers, levels, series_conditions
from macrozoo.analysis.forecasting.ensemble import Ensemble, InformationSet
from macrozoo.analysis.forecasting.paths import annotated, labelled_paths, with_losses
from macrozoo.analysis.responses import places
from macrozoo.analysis.structural import StructuralShocks
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import structural

_DRAWS = 400


@dataclass(frozen=True)
class Counterfactual:
    """`Fit.counterfactual` says what these mean."""

    start: Any
    end: Any = None
    conditions: Any = None
    shocks: Any = None
    levels: bool = False
    draws: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.conditions is None and self.shocks is None:
            raise InputError("That would repeat the data. Give conditions to impose, or shocks to turn off.")
        if not isinstance(self.levels, bool):
            raise InputError(f"levels is True or False, not {self.levels!r}.")

    def span(self, periods: pd.PeriodIndex) -> slice:
        first, last = (
            places(periods, [date])[0] for date in (self.start, periods[-1] if self.end is None else self.end)
        )
        if last < first:
            raise InputError(
                f"The counterfactual ends in {periods[last]}, before its start in {periods[first]}. Swap them."
            )
        return slice(int(first), int(last) + 1)


def counterfactual(source: StructuralShocks, given: Counterfactual) -> xr.DataArray:
    source = source if given.shocks is None else source.resampled
    record, information = source.record, InformationSet.of(source.record)
    periods = record.periods[span := given.span(record.periods)]
    measured = levels.of_series(record.settings, record.periods[-1], information, periods[0], given.levels)
    wanted = series_conditions.conditions(given.conditions, information, periods, measured)
    with numerics():
        ensemble = Ensemble.of(record, "decompositions", given.draws, _DRAWS, given.seed)
        spaces = ensemble.state_spaces
        if spaces[0].feedback:
            record.require("simulation")
        chosen, found = drivers.of(source, ensemble, given.shocks, wanted), []
        for state_space, own, driving in zip(spaces, series_conditions.shared_out(wanted, spaces), chosen, strict=True):
            off = not wanted.count
            found.append(structural.counterfactual(state_space, len(ensemble.d), span.start, own, driving, off))
    result = labelled_paths(record, ensemble, found, periods, "counterfactual", measured if given.levels else None)
    subject = "all shocks" if given.shocks is None else drivers.listed(given.shocks)
    notes = [
        f"From {periods[0]}, the least change in {subject} meets the conditions."
        if wanted.count
        else f"From {periods[0]}, history runs without {subject}.",
        "All else stays as each draw has it: the other shocks, the parameters, and "
        + (
            "the hidden states, but for the regime, which follows the series."
            if spaces[0].ruled
            else "the hidden states."
        ),
    ]
    return with_losses(source, annotated(result, notes, []))
