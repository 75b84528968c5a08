"""Imputed values, and the values that are yet to be published, as they will be."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import levels
from macrozoo.analysis.forecasting.ensemble import InformationSet
from macrozoo.analysis.summary import parameter_table
from macrozoo.data import mixed
from macrozoo.kernels.errors import Message, NotApplicable
from macrozoo.record.names import IMPUTED, IMPUTED_CELLS
from macrozoo.record.record import Record

# A series that ended more than so many periods ago is no part of the ragged edge.
LONGEST_EDGE = 24
_UNSETTLED = 1.05


def imputed(record: Record) -> xr.DataArray:
    """Its coordinate `imputed` marks the values that were drawn."""
    observed, sizes = InformationSet.of(record).observed(), record.posterior.sizes
    if (values := record.completed()) is None:
        if "missing" not in record.sample_options:
            raise NotApplicable('This fit imputed nothing. Fit data that have holes, with missing="impute".')
        values = np.tile(observed.values.ravel(), (sizes["chain"] * sizes["draw"], 1))
    drawn = np.isin(np.arange(observed.size), record.groups["design"][IMPUTED_CELLS] if record.has_imputed else [])
    found = record.label(
        values.reshape(-1, *observed.shape),
        tuple(map(str, observed.dims)),
        "value",
        {str(k): v for k, v in observed.coords.items()},
    )
    return levels.labelled(record, found.assign_coords(imputed=observed.copy(data=drawn.reshape(observed.shape))))


def unsettled(record: Record) -> Iterator[str]:
    """Imputed values are not in the summary, so their chains are compared here."""
    if not record.has_imputed or record.posterior.sizes["draw"] < 4:
        return
    draws, cells = record.groups["states"][[IMPUTED]], record.groups["design"][IMPUTED_CELLS].values
    chosen = np.unique(np.linspace(0, len(cells) - 1, 200).astype(int))
    r_hat = parameter_table(draws.isel(hole=chosen), record.superchains)["r_hat"].fillna(1).to_numpy()
    if r_hat.max() > _UNSETTLED:
        row, column = divmod(cells[chosen[r_hat.argmax()]], record.data.shape[1])
        where = "{} for {}".format(*record.data.index[row]) if record.units else record.data.index[row]
        yield Message(
            "imputed values",
            f"The chains differ on the imputed values: R-hat is {r_hat.max():.2f} for {record.data.columns[column]!r} "
            f"in {where}. Long stretches with no value mix slowly. Raise thin, or cut the sample.",
        )


def edge(information: InformationSet) -> int:
    """How many of the last periods lack some series' value, which is yet to be published."""
    known = information.data.notna().to_numpy().reshape(len(information.dates), -1)
    lacking = known[::-1].argmax(axis=0)
    return int(lacking[lacking <= min(LONGEST_EDGE, len(information.periods))].max(initial=0))


def usual_horizon(information: InformationSet) -> int:
    """To the end of the slower series' own periods. If all is published, it is their next."""
    span = max(map(mixed.span_of, information.slower.values()), default=1)
    return (-1 - information.periods[-1].ordinal) % span or (0 if edge(information) else span)


def as_published(values: np.ndarray, dates: pd.PeriodIndex, sums: Mapping[int, np.ndarray]) -> np.ndarray:
    """From (..., time, series), with each slower series in the last period of its own alone."""
    found = values.copy()
    for column, weights in sums.items():
        found[..., column] = mixed.published(values[..., column], dates, weights)
    return found
