"""The part of `Results` that turns a reduced form's errors into structural shocks."""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import identification
from macrozoo.analysis.forecasting import decomposition
from macrozoo.analysis.summary import MET
from macrozoo.analysis.thinning import rows
from macrozoo.kernels.errors import InputError, NotApplicable
from macrozoo.kernels.statespace import linear
from macrozoo.record.names import SCHEME
from macrozoo.record.record import Record, of_draws


class StructuralShocks:
    """Impact matrices and rotations, under a record's scheme of identification."""

    def __init__(self, record: Record) -> None:
        self.record = record

    def of(self, record: Record) -> Self:
        return type(self)(record)

    @cached_property
    def refusal(self) -> str | None:
        """Why an edited model has no structural shocks, if it has none."""
        try:
            self.require_shocks()
        except NotApplicable as refusal:
            return str(refusal)
        return None

    def require_shocks(self) -> None:
        self.record.require("responses")

    def identification(self, *, match_horizon: int = 0) -> Any:
        """The evidence for the model's own scheme."""
        raise NotApplicable(
            f"The data cannot test how {self.record.definition.name} identifies its shocks. To see whether results "
            "depend on it, use fit.identified with another order, or with signs."
        )

    def identified(self, scheme: Any, horizon: int, tries: int, seed: int) -> Self:
        described = identification.described(self.record, scheme, horizon, tries, seed)
        known = replace(self.record, summary=vars(self).get("parameters", self.record.summary))
        if described.get("horizon") and not self.record.is_linear:
            raise NotApplicable("The model is not linear, so its signs can be set on impact only. Leave horizon out.")
        other = self.of(known.with_settings(**{SCHEME: described}))
        if "signs" in described and (not other.restrictions().iloc[:, 0].all() or other.met_share == 0):
            raise InputError(
                f"No draw meets those signs throughout, in {tries:,} rotations each. The data may rule them out. "
                "Drop a sign, shorten the horizon, or raise tries."
            )
        return other

    def restrictions(self) -> pd.DataFrame:
        record = self.record
        if "signs" not in record.scheme:
            raise NotApplicable(
                "A recursive order identifies this model exactly, so every draw meets it. Only shocks that are "
                "identified by volatility can test one."
            )
        units = {"unit": record.units} if record.units else {}
        return identification.sign_table(self._rotations, {**units, "regime": range(1, record.regimes + 1)})

    def impact(self, match_horizon: int = 0) -> np.ndarray | None:
        """(draw, [unit,] regime, variable, shock), or None where the reduced form's own root serves.

        A draw is NaN unless all its regimes and units meet the signs.
        """
        if match_horizon:
            raise InputError("match_horizon is for shocks that are identified by volatility. Leave it out.")
        if not self.record.scheme:
            return None
        found = self.record.motion("responses")["root"] @ self._rotations[0]
        found[np.isnan(found).reshape(len(found), -1).any(axis=1)] = np.nan
        return found

    def _rotation(self, match_horizon: int) -> np.ndarray | None:
        impact = self.impact(match_horizon)
        return None if impact is None else np.linalg.solve(self.record.motion("responses")["root"], impact)

    def _holds_throughout(self, rotation: np.ndarray | None) -> bool:
        """Whether a rotation that identifies the shocks in one period does so in all."""
        record = self.record
        function, own_order = record.function_for("responses"), list(record.data.columns)
        recursive = record.scheme.get("order") == own_order if record.scheme else record.regimes == 1
        return rotation is None or function is None or recursive or function.is_proportional

    def _dated_rotations(self, match_horizon: int) -> decomposition.Rotations | None:
        record, rotation = self.record, self._rotation(match_horizon)
        if rotation is None:
            return None
        if self._holds_throughout(rotation):
            fixed = cache(lambda kept: rotation[rows(record, np.array(kept))])
            return lambda kept, t: fixed(kept)
        if "signs" in record.scheme:
            raise NotApplicable(
                "The errors' correlations or the lags' coefficients vary by date, so shocks that meet the signs at one "
                "date need not at another, and have no history. Use a recursive order, or fit.irf(dates=...)."
            )
        some = cache(lambda kept: of_draws(record, *np.meshgrid(range(record.path.shape[0]), kept, indexing="ij")))
        return cache(lambda kept, t: self.of(replace(some(kept), date=t))._rotation(match_horizon))  # type: ignore[return-value]

    def within_regimes(self, impact: np.ndarray, horizon: int) -> np.ndarray:
        """(draw, [unit,] regime, horizon, variable, shock): responses with the regime held fixed."""
        parameters = self.record.motion("responses")
        width = impact.shape[-1] * int(parameters["lags"].max())
        return linear.responses(parameters["coefs"][..., 1 : 1 + width], impact, horizon)

    @cached_property
    def _rotations(self) -> tuple[np.ndarray, np.ndarray]:
        paths = self.within_regimes(self.record.motion("responses")["root"], self.record.scheme.get("horizon", 0))
        return identification.find_rotations(self.record, paths)

    @property
    def met_share(self) -> float | None:
        """The share of draws that meet the signs throughout, if there are any."""
        if "signs" not in self.record.scheme:
            return None
        found = self._rotations[0]
        return float(1 - np.isnan(found).reshape(len(found), -1).any(axis=1).mean())

    def marked(self, values: xr.DataArray) -> xr.DataArray:
        return values if (share := self.met_share) is None else values.assign_coords({MET: share})
