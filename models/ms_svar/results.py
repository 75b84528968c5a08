"""The model is linear within regimes, so its responses are exact. Volatility identifies its shocks."""

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis.identification import schemes
from macrozoo.analysis.linear import VARResults
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.statespace.restrictions import have_signs
from macrozoo.models.ms_svar import identification
from macrozoo.models.ms_svar.data import SVAROptions
from macrozoo.models.ms_svar.identification import Identification
from macrozoo.models.ms_svar.shocks import Shocks, shocks


class SVARResults(VARResults):
    response_options = ("switching", "scale", "match_horizon")

    def by_volatility(self, match_horizon: int = 0) -> Shocks:
        return shocks(self.record.motion("responses"), whole_number("match_horizon", match_horizon, 0))

    def identification(self, *, match_horizon: int = 0) -> Identification:
        return identification.identification(self.record, self.by_volatility(match_horizon))

    @cached_property
    def evidence(self) -> Identification | None:
        """That volatility identifies the shocks, if it is what does."""
        in_force = self.record.labelling and not self.record.scheme and not self.refusal
        return self.identification() if in_force else None

    def require_shocks(self) -> None:
        super().require_shocks()
        if not self.record.scheme:
            self.by_volatility()

    def shock_warnings(self) -> Iterator[str]:
        yield from super().shock_warnings()
        if self.evidence:
            yield from identification.doubts(self.evidence)

    def impact(self, match_horizon: int = 0) -> np.ndarray | None:
        return super().impact(match_horizon) if self.record.scheme else self.by_volatility(match_horizon).impact

    def restrictions(self) -> pd.DataFrame:
        record = self.record
        if record.regimes > 1 and (not record.scheme or "order" in record.scheme):
            return identification.order_table(record, record.scheme.get("order", list(record.data.columns)))
        table = super().restrictions()
        if record.regimes == 1 or "signs" not in record.scheme:
            return table
        wanted = schemes.restrictions(record.scheme, list(record.data.columns))
        if not (wanted.zeros.any() or wanted.ratios or "narrative" in record.scheme):
            with contextlib.suppress(NotApplicable):  # After an edit that leaves no such shocks.
                paths = self.within_regimes(self.by_volatility().impact, *schemes.reach(record.scheme))[:, 0]
                meets = have_signs(paths.reshape(-1, *paths.shape[2:]), wanted)
                table["draws whose shocks by volatility meet them"] = meets.reshape(paths.shape[:2]).mean(axis=0)
        return table

    def benchmark_options(self) -> dict[str, Any]:
        options = {name: value for name, value in self.record.options.items() if name in SVAROptions.model_fields}
        given = self.record.given_tables()
        return options | self.record.sample_options | {name: given[name] for name in given if name == "exogenous"}
