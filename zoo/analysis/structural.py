"""The part of `Results` that turns a reduced form's errors into structural shocks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis import checks
from macrozoo.analysis.forecasting.ensemble import Ensemble
from macrozoo.analysis.identification import arguments, history, schemes, solving
from macrozoo.analysis.identification.schemes import REMAINDER
from macrozoo.analysis.identification.solving import Solution
from macrozoo.analysis.summary import MET
from macrozoo.analysis.thinning import chosen_draws, rows
from macrozoo.kernels.errors import InputError, NotApplicable
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.statespace import linear
from macrozoo.kernels.statespace.decomposition import Directions, rotated, unit_directions
from macrozoo.kernels.statespace.system import REGIME, Hidden, System
from macrozoo.kernels.trees import take
from macrozoo.record.names import SCHEME
from macrozoo.record.record import Record, of_draws

# Draws in which to look for the restriction that none meets.
_SEARCHED = 100


class StructuralShocks:
    """Impact matrices and rotations, under a record's scheme of identification."""

    # If its draws were resampled by their weights: their (chain, draw) places in the fit, and their effective number.
    _resampling: tuple[np.ndarray, float] | None = None

    def __init__(self, record: Record) -> None:
        self.record = record

    def of(self, record: Record) -> Self:
        return type(self)(record)

    def at(self, date: int) -> Self:
        """With the responses of that period's VAR."""
        other = self.of(replace(self.record, date=date))
        shared = ("_solution", "_resampling") if self._resampling else ("_history",)
        vars(other).update({name: getattr(self, name) for name in shared})
        return other

    def _of_some(self, kept: Any) -> Self:
        return self.of(of_draws(self.record, *np.meshgrid(range(self.record.path.shape[0]), kept, indexing="ij")))

    # The scheme.

    @cached_property
    def refusal(self) -> str | None:
        """Why there are no structural shocks, if there are none."""
        try:
            self.require_shocks()
        except NotApplicable as refusal:
            return str(refusal)
        return None

    def require_shocks(self) -> None:
        record = self.record
        record.require("responses")
        if any(schemes.reach(record.scheme)) and not record.is_linear:
            raise NotApplicable("The model is not linear, so it can be restricted on impact only. Leave horizons out.")
        if record.scheme.get("weighted") and not self.is_steady:
            raise NotApplicable("The VAR varies by date, so a draw has no one weight. Leave weighted out.")
        try:
            unmet = "signs" in record.scheme and self._is_unmet
        except InputError as error:
            raise NotApplicable(str(error)) from None
        if unmet:
            raise NotApplicable(
                f"No draw meets those restrictions throughout, in {record.scheme['tries']:,} rotations each. "
                f"{self._culprit()}The data may rule them out. Drop one, shorten its horizons, or raise tries."
            )

    @property
    def _is_unmet(self) -> bool:
        return not self._solution.met.any()

    def _culprit(self) -> str:
        some = self._of_some(chosen_draws(self.record, _SEARCHED)).record
        for words, scheme in solving.growing(self.record.scheme):
            if self.of(some.with_settings(**{SCHEME: scheme}))._is_unmet:
                return f"The first that fails, given those before it, is that {words}. "
        return ""

    def identification(self, *, match_horizon: int = 0) -> Any:
        """The evidence for the model's own scheme."""
        raise NotApplicable(
            f"The data cannot test how {self.record.definition.name} identifies its shocks. To see whether results "
            "depend on it, use fit.identified with another order, or with signs."
        )

    @classmethod
    def require_reduced_form(cls, name: str) -> None:
        """A model that has none refuses here."""

    def identified(self, given: arguments.Arguments) -> Self:
        record = self.record
        self.require_reduced_form(record.definition.name)
        taken = record.definition.motion.shocks([], {}, None)
        scheme = arguments.described(given, arguments.Setting(list(record.data), record.units, record.periods, taken))
        known = replace(record, summary=vars(self).get("parameters", record.summary))
        other = self.of(known.with_settings(**{SCHEME: scheme}))
        other.require_shocks()
        return other

    def restrictions(self) -> pd.DataFrame:
        record = self.record
        if "instruments" in record.scheme:
            return self._history.first_stage.copy()  # type: ignore[union-attr]
        if "signs" not in record.scheme:
            raise NotApplicable(
                "This scheme identifies the model exactly, so every draw meets it. Only shocks that are identified by "
                "volatility can test a recursive order."
            )
        table = solving.sign_table(self._solution, self._labels())
        return table.assign(**{"effective draws": self.effective_draws}) if self.is_weighted else table

    def _labels(self) -> dict[str, Any]:
        return {
            **({"unit": self.record.units} if self.record.units else {}),
            "regime": range(1, self.record.regimes + 1),
        }

    def scheme_warnings(self) -> Iterator[str]:
        if self.refusal:
            return
        if self.is_weighted:
            yield from checks.uneven_weights(self.effective_draws, self._weights.size)
        else:
            yield from checks.unmet_signs(self.met_share)
        if "instruments" in self.record.scheme:
            yield from checks.weak_instruments(self.restrictions(), history.WEAK)

    # Rotations.

    def impact(self, match_horizon: int = 0) -> np.ndarray | None:
        """(draw, [unit,] regime, variable, shock), or None where the reduced form's own root serves.

        A draw is NaN unless all its regimes and units meet the restrictions.
        """
        if match_horizon:
            raise InputError("match_horizon is for shocks that are identified by volatility. Leave it out.")
        if not self.record.scheme:
            return None
        root = self.record.motion("responses")["root"]
        found = root @ self._solution.rotations.reshape(root.shape)
        found[~self._solution.met] = np.nan
        return found

    def _rotation(self, match_horizon: int) -> np.ndarray | None:
        impact = self.impact(match_horizon)
        return None if impact is None else np.linalg.solve(self.record.motion("responses")["root"], impact)

    @property
    def is_steady(self) -> bool:
        """Whether each regime's VAR is the same at every date, but for the size of its errors."""
        return (function := self.record.function_for("responses")) is None or function.is_proportional

    @property
    def holds_throughout(self) -> bool:
        """Whether the rotation that identifies the shocks in one period does so in all."""
        record = self.record
        if not record.scheme:
            return record.regimes == 1 or self.is_steady or self.impact() is None
        return record.scheme.get("order") == list(record.data.columns) or self.is_steady

    def directions(self, ensemble: Ensemble, match_horizon: int = 0) -> Directions | None:
        """If the VAR varies by date, each date has its own rotations. The future keeps the last date's."""
        record = self.record
        if (whole := self._rotation(match_horizon)) is None:
            return None
        units, last = np.arange(len(record.units) or 1), len(record.periods) - 1
        fixed = whole[rows(record, ensemble.kept)] if self.holds_throughout else None
        some = self._of_some(ensemble.kept) if fixed is None else self
        dated = cache(lambda t: some.at(t)._rotation(match_horizon))

        def at(d: np.ndarray, t: int, hidden: Hidden, system: System) -> np.ndarray:
            found: Any = dated(min(t, last)) if fixed is None else fixed
            found = found.reshape(len(found), len(units), *found.shape[-3:])[d[:, None], units, hidden[REGIME]]
            return rotated(unit_directions(system.impact, len(units)), found)

        return at

    def within_regimes(self, impact: np.ndarray, horizon: int, long_run: bool) -> np.ndarray:
        """(draw, unit, regime, slot, variable, shock): `linear.with_long_run`, with the regime held fixed."""
        parameters = self.record.motion("responses")
        width = impact.shape[-1] * int(parameters["lags"].max())
        return linear.with_long_run(parameters["coefs"][..., 1 : 1 + width], impact, horizon, long_run)[:, None]

    @cached_property
    def _history(self) -> history.History:
        if not history.is_needed(self.record):
            return history.History()
        with numerics():
            return history.gathered(self.record, Ensemble.of(self.record, "decompositions", None, None, 0))

    @cached_property
    def _solution(self) -> Solution:
        parameters = self.record.motion("responses")
        with numerics():
            paths = self.within_regimes(parameters["root"], *schemes.reach(self.record.scheme))
            return solving.solve(self.record, paths, int(parameters["lags"].max()), self._history, self.is_weighted)

    # Importance weights.

    @cached_property
    def is_weighted(self) -> bool:
        """By default, where the scheme has weights, and they would not have to be multiplied over a panel's units."""
        record = self.record
        if self._resampling or not record.scheme:
            return False
        usual = schemes.needs_weights(record.scheme, list(record.data)) and len(record.units) < 2 and self.is_steady
        return record.scheme.get("weighted", usual)

    @cached_property
    def _weights(self) -> np.ndarray:
        if "signs" not in self.record.scheme:
            return np.ones(self.record.path.shape[:2]) / np.prod(self.record.path.shape[:2])
        logs = np.where(self._solution.met, self._solution.log_weights if self.is_weighted else 0, -np.inf)
        weights = np.exp(logs - logs.max())
        return (weights / weights.sum()).reshape(self.record.path.shape[0], -1)

    def importance_weights(self) -> xr.DataArray:
        self.require_shocks()
        return self.record.label(self._weights.ravel(), (), "importance_weight")

    @property
    def effective_draws(self) -> float:
        return float(1 / (self._weights**2).sum())

    @cached_property
    def resampled(self) -> Self:
        """What structural results are read from: draws in proportion to their weights, by stratified resampling."""
        if self.record.scheme and self.refusal:
            raise NotApplicable(self.refusal)
        if not self.is_weighted:
            return self
        weights, rng = self._weights, np.random.default_rng(self.record.scheme["seed"])
        places = np.searchsorted(weights.cumsum(), (np.arange(weights.size) + rng.random(weights.size)) / weights.size)
        places = np.minimum(places, np.flatnonzero(weights)[-1]).reshape(weights.shape)
        other = self.of(of_draws(self.record, *np.divmod(places, weights.shape[1])))
        vars(other).update(_solution=take(self._solution, places.ravel()), _resampling=(places, self.effective_draws))
        return other

    # Results.

    @property
    def met_share(self) -> float | None:
        """The share of draws that meet the restrictions throughout, if there are any."""
        return float(self._solution.met.mean()) if "signs" in self.record.scheme else None

    def marked(self, values: xr.DataArray) -> xr.DataArray:
        """With what became of the draws."""
        if self._resampling:
            places, effective = self._resampling
            note = f"The draws are resampled by their importance weights, and are worth {effective:,.0f}."
            coords = {
                "source_draw": (("chain", "draw"), places[:, values["draw"].values]),
                "effective_draws": effective,
            }
            return noted(values.assign_coords(coords), note)
        if "signs" not in self.record.scheme:
            return values
        missing = values.isnull()
        missing &= ~missing.all(("chain", "draw"))  # What no draw has is missing for another reason.
        lost = missing.any([dim for dim in values.dims if dim not in ("chain", "draw")])
        values = values.assign_coords({MET: self.met_share})
        note = f"No rotation meets the restrictions in {float(lost.mean()):.1%} of these draws, so they are NaN."
        return noted(values, note) if lost.any() else values

    def own_shocks(self) -> list[str]:
        """Those that there is one of for each of a unit's variables."""
        return self.record.shocks[-self.record.data.shape[1] :]

    def common_shocks(self) -> list[str]:
        """Those that come before them in the state space, and belong to no unit. A scheme takes their place."""
        return [] if self.record.scheme else self.record.definition.motion.factors(self.record.groups["motion"].sizes)

    def meaningful(self, shocks: Any, always: bool = False) -> list[str]:
        """Less those that the scheme leaves unnamed. Unless it is `always` so, plain signs keep them."""
        scheme = self.record.scheme
        return [
            str(name) for name in shocks if not (always or REMAINDER in scheme) or name not in schemes.unnamed(scheme)
        ]

    def with_remainder(self, values: xr.DataArray, always: bool = False) -> xr.DataArray:
        """With the shocks that are not `meaningful` summed."""
        names = list(values["shock"].values)
        kept = self.meaningful(names, always)
        if len(kept) == len(names):
            return values
        rest = values.drop_sel(shock=kept).sum("shock", skipna=False)
        rest = rest.expand_dims(shock=[f"({REMAINDER})" if REMAINDER in kept else REMAINDER])
        whole = xr.concat([values.sel(shock=kept), rest], "shock", coords="minimal", compat="override")
        return whole.transpose(*values.dims).assign_attrs(values.attrs)


def noted(values: xr.DataArray, note: str) -> xr.DataArray:
    return values.assign_attrs(notes="\n".join([*values.attrs.get("notes", "").splitlines(), note]))
