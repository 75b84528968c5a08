"""The forms that a model's data take: time series, a panel, or a ragged panel with indicators."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from macrozoo.data import panel, ragged, table
from macrozoo.data.links import links
from macrozoo.data.outside import EXOGENOUS

INDICATORS, COVARIATES = "indicators", "covariates"
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class TimeSeries:
    """A column for each series. `tables` name the options that give further dated series, taken as given."""

    tables: tuple[str, ...] = ()
    has_units: ClassVar[bool] = False
    has_holes: ClassVar[bool] = False

    @property
    def files(self) -> dict[str, str]:
        """The options that a spec gives as files, and what each holds."""
        return {}

    def separate(
        self, data: Any, options: Mapping[str, Any], blank: bool, holes: bool = False
    ) -> tuple[pd.DataFrame, Tables]:
        """The checked series, and the tables beside them. With `blank`, the series' values mean nothing."""
        return table.separate(data, _given(options, self.tables), holes)

    def check_informative(self, data: pd.DataFrame, tables: Tables) -> None:
        """Once the sample is known to be long enough, refuse series that others determine. A covariate may be any."""
        table.check_informative(data, [side for name, side in tables.items() if name != COVARIATES])


@dataclass(frozen=True)
class Panel(TimeSeries):
    """A (time, unit) index. `weights` name options with a weight for each unit, and `links` those for each pair."""

    weights: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    has_units: ClassVar[bool] = True

    @property
    def files(self) -> dict[str, str]:
        return {
            **dict.fromkeys(self.weights, "a file of weights by unit, or {A=1,B=2}"),
            **dict.fromkeys(self.links, "a file with a row and a column for each unit"),
        }

    def separate(
        self, data: Any, options: Mapping[str, Any], blank: bool, holes: bool = False
    ) -> tuple[pd.DataFrame, Tables]:
        data, tables = panel.separate(data, _given(options, self.tables), _given(options, self.weights), holes)
        units, periods = list(data.index.unique("unit")), data.index.unique("time")
        tables |= {name: links(given, units, periods, name) for name, given in _given(options, self.links).items()}
        if not blank:
            panel.check_units(data)
        return data, tables

    def check_informative(self, data: pd.DataFrame, tables: Tables) -> None:
        """`separate` has checked each unit's own."""
        if EXOGENOUS in tables:
            panel.check_units(data, tables[EXOGENOUS])


@dataclass(frozen=True)
class RaggedPanel(Panel):
    """Any value may be missing, and the table `INDICATORS` keeps its own frequency."""

    has_holes: ClassVar[bool] = True

    @property
    def files(self) -> dict[str, str]:
        return {INDICATORS: "a file of indicators, at the data's frequency or a higher one"}

    def separate(
        self, data: Any, options: Mapping[str, Any], blank: bool, holes: bool = False
    ) -> tuple[pd.DataFrame, Tables]:
        data, indicators = ragged.separate(data, options.get(INDICATORS))
        return data, {INDICATORS: indicators}


def units_of(data: pd.DataFrame) -> list[str]:
    """Empty unless the data are a panel."""
    return list(data.index.unique("unit")) if data.index.nlevels > 1 else []


def _given(options: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options[name] for name in names if options.get(name) is not None}
