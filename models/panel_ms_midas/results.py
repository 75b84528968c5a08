"""The model has single equations and takes its indicators as given. So it has effects in place of structural shocks."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import checks
from macrozoo.analysis.forecasting.decomposition import Groups
from macrozoo.analysis.forecasting.ensemble import InformationSet
from macrozoo.analysis.responses import Experiment
from macrozoo.analysis.results import Results
from macrozoo.data.layouts import INDICATORS
from macrozoo.kernels.errors import Message, NotApplicable
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Values
from macrozoo.models.panel_ms_midas import effects, motion


class MidasResults(Results):
    extras = ("effects", "lag_profiles", "effect_table", "coverage")
    headlines = ("effects",)
    independent_units = True

    def effects(self, *, standardised: bool = False) -> xr.DataArray:
        return effects.by_unit(self.record, effects.summed(self.record, standardised))

    def lag_profiles(self, *, standardised: bool = False) -> xr.DataArray:
        return effects.by_unit(self.record, effects.by_lag(self.record, standardised))

    def effect_table(self, level: float = 0.9, *, standardised: bool = False) -> pd.DataFrame:
        return effects.table(self.record, level, standardised)

    def coverage(self) -> pd.DataFrame:
        return effects.coverage(self.record)

    def extent(self) -> list[str]:
        return [f"{len(effects.series(self.record))} series on {', '.join(self.record.settings['tables'][INDICATORS])}"]

    def label_warnings(self) -> Iterator[str]:
        """Regime 1 is weak growth, which may well take half of the time."""
        order_by = self.record.options["order_by"]
        fault, cure = f"{order_by} falls from regime 1 to the last", "a coefficient that differs more between regimes"
        if order_by == "intercept":
            fault = "its series are higher in regime 1 than outside it, so regime 1 is not contraction"
            cure = "the anchored prior, errors='student', or a sample without extreme quarters such as 2020's"
        with contextlib.suppress(NotApplicable):
            if found := checks.mirrored_units(effects.mirrored(self.record)):
                yield Message(
                    "mirrored",
                    f"The regimes are mirrored in {found[0]}: in many draws {fault}. {found[1]} Do not compare regimes "
                    f"there. Look at fit.plot.regimes(by_chain=True). Try a longer warm-up, or {cure}.",
                )

    def fewest_periods(self) -> int:
        return 2

    def find_stable_share(self, draws: int) -> None:
        return None

    @classmethod
    def require_reduced_form(cls, name: str) -> None:
        raise NotApplicable(f"{name} has single equations, and no reduced form to identify.")

    def experiment(self, horizon: int, **options: Any) -> Experiment:
        raise NotApplicable(
            f"{self.record.definition.name} takes its indicators as given, so it has no structural shocks. "
            "Use fit.effects() and fit.lag_profiles()."
        )

    def shock_groups(self, state_space: StateSpace) -> Groups:
        return ["own error"], np.eye(len(state_space.columns))[..., None]

    def one_regime(self, arguments: Mapping[str, Any], draws: int, rng: np.random.Generator) -> Values:
        counted = ~InformationSet.of(self.record).left_out
        return motion.one_regime({**arguments, "observed": arguments["observed"] & counted}, draws, rng)
