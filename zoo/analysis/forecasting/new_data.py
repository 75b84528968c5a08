"""A fit's information set, with newer data added."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting import conditions
from macrozoo.analysis.forecasting.ensemble import InformationSet
from macrozoo.data import mixed, panel, ragged, spans, table
from macrozoo.data.dates import without_gaps
from macrozoo.data.notices import notice
from macrozoo.kernels.errors import InputError, unknown


def lengthened(information: InformationSet, given: Any, tables: Mapping[str, Any], missing: Any) -> InformationSet:
    """New rows follow the fit's. Rows that overlap it revise it."""
    if missing not in (None, "impute"):
        raise InputError(f"missing is 'impute' or None, not {missing!r}.")
    old, what, options = information.data, "the new data", information.sample_options
    imputes = bool(missing or "missing" in options)
    holes = imputes or information.definition.layout.has_holes
    frequency, units = information.periods.freq, information.units
    stamped = ragged.stamped(given, frequency)
    rows = panel.by_unit(stamped, what, gaps=holes) if units else {"": table.dated(stamped, what, holes)}
    rows = {units[0]: rows[panel.LONE_UNIT]} if len(units) == 1 and panel.LONE_UNIT in rows else rows
    for unit, own in rows.items():
        if units and unit not in units:
            raise unknown(f"unit in {what}:", unit, units)
        if own.index.freq != frequency:
            raise InputError(f"The frequency of {what} is {own.index.freqstr}, not {frequency.freqstr}. Convert them.")
        if not (lacking := old.columns.difference(own.columns)).empty and (not holes or len(lacking) == old.shape[1]):
            raise InputError(f"There is no column {lacking[0]!r} in {what}. The fit has: {', '.join(old.columns)}.")
        rows[unit] = table.numeric(own.reindex(columns=old.columns), what, holes=True)
    new, dates = panel.stacked(rows) if units else rows[""], old.index.unique(0)
    dates = without_gaps(dates.union((later := new.index.unique(0))[later > dates[-1]]))
    index = pd.MultiIndex.from_product([dates, units], names=["time", "unit"]) if units else dates
    before, after = old.reindex(index), new.reindex(index)
    data = after.fillna(before)
    absent = dates[spans.flags(options.get("leave_out") if options.get("as_missing") else None, dates)]
    for row, column in () if holes else np.argwhere(data.isna().to_numpy() & ~index.isin(absent, 0)[:, None]):
        date, whose = (index[row][0], f" of {index[row][1]!r}") if units else (index[row], "")
        raise InputError(
            f"There is no value of {old.columns[column]!r}{whose} for {date} in {what}. They must follow on from "
            f'{information.periods[-1]}, with every series. For ragged data, pass missing="impute".'
        )
    data = mixed.blanked(data, absent, mixed.weights_of(data, options.get("aggregated", {})))
    if data.equals(before):
        raise InputError(f"There is nothing new in {what}: the fit has them all, up to {information.periods[-1]}.")
    if revised := int(((data - before).abs() > 1e-9 * before.std()).sum().sum()):
        notice(f"The new data revise {revised:,} of the fit's values. The update uses the new ones.")
    # As in the fit, a table may be columns of the data.
    inside = {
        name: stamped
        for name in information.tables
        if name in information.definition.layout.tables
        and conditions.own_columns(information, name)
        and set(conditions.own_columns(information, name)) <= set(map(str, getattr(stamped, "columns", ())))
    }
    added = dates[dates > information.periods[-1]]
    information = conditions.continued(information, {**inside, **tables}, added)
    # A model that leaves out the rows with holes goes on doing so.
    imputes = "missing" in options if information.definition.layout.has_holes else imputes or len(absent) > 0
    imputes &= bool(data.isna().any(axis=None))
    return replace(
        information,
        data=data,
        periods=information.periods.append(added),
        last_fitted=information.periods[-1],
        imputes=imputes,
    )
