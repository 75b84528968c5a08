"""`Fit`: what a user holds after sampling."""

import copy
import html
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from macrozoo.analysis import checks, regimes, structural
from macrozoo.analysis.arviz_bridge import inference_data
from macrozoo.analysis.record import Record
from macrozoo.analysis.structural import Cumulative, Identification, Scale
from macrozoo.analysis.summary import Summary, parameter_table, warnings_html, warnings_text
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.plan import Plan

if TYPE_CHECKING:
    from macrozoo.plots.accessor import Plots


class Fit:
    """A fitted model. `mz.fit` makes it. Results are in the data's own units, and regimes count from 1."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: an `InferenceData` under ArviZ 0.x, a `DataTree` under 1.x."""
        return inference_data(self._record.groups)

    @property
    def plan(self) -> Plan:
        """Who updates each site, and why."""
        return self._record.plan

    @property
    def settings(self) -> dict[str, Any]:
        """What reproduces the fit: options, sampler settings, edits, versions and a fingerprint of the data."""
        return copy.deepcopy(self._record.settings)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Every problem that the self-checks found, the gravest first, each with what to try."""
        record = self._record
        found = [*checks.convergence(record, self._parameters), *checks.sampling(record), *checks.regimes(record)]
        found += [self._refusal] if self._refusal else []
        found += checks.identification(self._identification) if self._identification else ()
        return (*found, *record.data_warnings, *checks.dynamics(self._stable_share))

    @property
    def plot(self) -> "Plots":
        """Figures: `data`, `regimes`, `irf`, `fevd` and `trace`."""
        from macrozoo.plots.accessor import Plots

        return Plots(self)

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, quantiles, effective draws and R-hat. Warnings print above the table."""
        table = Summary(self._parameters.copy())
        table.warnings = self.warnings
        return table

    def regimes(self) -> xr.DataArray:
        """Probabilities given all the data: (time, regime)."""
        return regimes.probabilities(self._record)

    def irf(
        self, horizon: int = 36, *, cumulative: Cumulative = False, scale: Scale = None, match_horizon: int = 0
    ) -> xr.DataArray:
        """Impulse responses with the regime held fixed: (chain, draw, regime, horizon, variable, shock).

        Args:
            horizon: the last horizon. The first is 0, the impact.
            cumulative: True, or the names of variables, to sum responses over horizons. That turns the
                response of a growth rate into the response of its level.
            scale: by default a shock is one standard deviation in its regime. A number makes every shock
                move its own variable by that much on impact, in every draw. A dictionary does so for some.
            match_horizon: shocks are named after variables by their shares of forecast error variance
                at this horizon.
        """
        return structural.irf(self._record, horizon, cumulative, scale, match_horizon)

    def fevd(self, horizon: int = 36, *, match_horizon: int = 0) -> xr.DataArray:
        """Shares of forecast error variance with the regime held fixed. Dimensions are `irf`'s; shocks sum to 1."""
        return structural.fevd(self._record, horizon, match_horizon)

    def identification(self, *, match_horizon: int = 0) -> Identification:
        """The impact matrix, the shocks' relative variances, and whether these tell each pair of shocks apart."""
        return structural.identification(self._record, match_horizon)

    def report(self, path: str | os.PathLike[str] = "report.html", *, overwrite: bool = False) -> Path:
        """Write one self-contained HTML page and return its path.

        It replaces an earlier report at `path`, but no other file unless `overwrite` is set.
        """
        from macrozoo.report.page import write_report

        return write_report(self, Path(path).expanduser(), overwrite)

    @cached_property
    def _parameters(self) -> pd.DataFrame:
        return parameter_table(self._record.posterior)

    @cached_property
    def _stable_share(self) -> float | None:
        return checks.stable_share(self._record)

    @cached_property
    def _refusal(self) -> str | None:
        """Why an edited model has no structural shocks, if it has none."""
        try:
            structural.labelled_shocks(self._record, 0)
        except NotApplicable as refusal:
            return str(refusal)
        return None

    @cached_property
    def _identification(self) -> Identification | None:
        return None if self._refusal or self.regimes().sizes["regime"] == 1 else self.identification()

    def _headline(self) -> list[str]:
        record, table = self._record, self._parameters
        sizes = record.posterior.sizes
        return [
            f"{record.definition.name}: {', '.join(record.data.columns)}; {record.periods[0]} to {record.periods[-1]}",
            f"{sizes['chain']} × {sizes['draw']:,} draws; largest R-hat {table['r_hat'].max():.3f}; "
            f"fewest effective draws {table[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}",
        ]

    def __repr__(self) -> str:
        overview = regimes.overview(self._record).T.to_string(float_format="{:.3g}".format)
        return warnings_text(self.warnings) + "\n".join([*self._headline(), overview])

    def _repr_html_(self) -> str:
        headline = "<br>".join(map(html.escape, self._headline()))
        overview = regimes.overview(self._record).T.to_html(float_format="{:.3g}".format)
        return f"{warnings_html(self.warnings)}<p>{headline}</p>{overview}{self.plan._repr_html_()}"
