"""What a scheme takes from the sample's errors: a narrative's shocks, or their covariances with instruments."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrozoo.analysis.forecasting.ensemble import Ensemble
from macrozoo.analysis.responses import places
from macrozoo.kernels.statespace.conditions import Conditions, effects
from macrozoo.kernels.statespace.decomposition import errors_of, unit_directions
from macrozoo.kernels.statespace.narrative import Contribution, Narrative
from macrozoo.kernels.statespace.system import REGIME, StateSpace, in_batches
from macrozoo.record.record import Record

WEAK = 10
# A regime in which the instruments have fewer periods takes the direction of the impact from all periods.
OWN_PERIODS = 30
_FEWEST = 5


class History(NamedTuple):
    """For an ensemble's draws."""

    narratives: dict[int, Narrative] = {}  # by the unit's place
    moments: np.ndarray | None = None  # (draw, unit, regime, variable, instrument)
    first_stage: pd.DataFrame | None = None

    def of(self, d: np.ndarray) -> "History":
        narratives = {unit: narrative.of(d) for unit, narrative in self.narratives.items()}
        return History(narratives, None if self.moments is None else self.moments[d], self.first_stage)


def is_needed(record: Record) -> bool:
    return "narrative" in record.scheme or "instruments" in record.scheme


def gathered(record: Record, ensemble: Ensemble) -> History:
    (state_space,), count = ensemble.state_spaces, len(ensemble.d)
    if "instruments" in record.scheme:
        return _of_instruments(record, state_space, count)
    by_unit: dict[int, list[Any]] = {}
    for event in record.scheme["narrative"]:
        by_unit.setdefault(record.units.index(event["unit"]) if "unit" in event else 0, []).append(event)
    return History({unit: _narrative(record, state_space, count, unit, events) for unit, events in by_unit.items()})


def _regime(hidden: Any, d: np.ndarray, units: int) -> np.ndarray:
    return hidden[REGIME] if REGIME in hidden else np.zeros((len(d), units), int)


def _narrative(record: Record, state_space: StateSpace, count: int, unit: int, events: list[Any]) -> Narrative:
    variables, names, units = list(record.data.columns), record.scheme["shocks"], len(record.units) or 1
    ends = [places(record.periods, [event["date"], event.get("end", event["date"])]) for event in events]
    spans = [np.arange(own[0], own[-1] + 1) for own in ends]
    dates = np.unique(np.concatenate(spans))
    sized = [
        (event, np.searchsorted(dates, span)) for event, span in zip(events, spans, strict=True) if "variable" in event
    ]

    def batch(d: np.ndarray) -> tuple[np.ndarray, ...]:
        hidden = [state_space.own(d, t) for t in dates]
        systems = [state_space.system(d, t, own) for t, own in zip(dates, hidden, strict=True)]
        directions = np.stack([unit_directions(system.impact, units)[:, unit] for system in systems], axis=1)
        noise = np.stack([errors_of(state_space, d, t, each) for t, each in zip(dates, systems, strict=True)], axis=1)
        loadings = np.zeros((len(d), len(sized), *noise.shape[1:]))
        for k, (event, rows) in enumerate(sized):
            weights = np.zeros((1, len(rows), len(state_space.columns)))
            weights[0, -1, unit * len(variables) + variables.index(event["variable"])] = 1
            change = Conditions(weights, *np.zeros((3, 1)))
            found = effects([systems[row] for row in rows], state_space.recent(0, d), change)[1]
            loadings[:, k, rows] = found.reshape(len(d), len(rows), -1)
        regime = np.stack([_regime(own, d, units)[:, unit] for own in hidden], axis=1)
        return np.einsum("bti,btij->btj", noise, directions), regime, np.einsum("bkti,btij->bktj", loadings, directions)

    shocks, regime, loadings = in_batches(batch, count, len(dates) * state_space.system_size + state_space.held)
    signs = np.zeros((len(dates), len(names)), int)
    for event, span in zip(events, spans, strict=True):
        if "variable" not in event:
            signs[np.searchsorted(dates, span), names.index(event["shock"])] = event["sign"]
    contributions = (
        Contribution(names.index(event["shock"]), event.get("contribution"), event.get("sign", 0), loadings[:, k])
        for k, (event, _) in enumerate(sized)
    )
    return Narrative(shocks, regime, signs, tuple(contributions))


def _of_instruments(record: Record, state_space: StateSpace, count: int) -> History:
    """Each draw weighs the periods by the Bayesian bootstrap (Rubin 1981), for the first stage's uncertainty."""
    given, units = record.scheme["instruments"], len(record.units) or 1
    z = np.array([list(own.values()) for own in given.values()], float).T  # (time, unit, instrument)
    known, regimes = ~np.isnan(z).any(axis=-1) & state_space.counted[:, None], np.arange(record.regimes)
    path = record.path.values.reshape(-1, units, len(z)) - 1
    periods = np.stack([((path == k).mean(axis=0) * known.T).sum(axis=1) for k in regimes], axis=1)
    dates, rng = np.flatnonzero(known.any(axis=1)), np.random.default_rng(record.scheme["seed"])
    z, known = np.nan_to_num(z[dates]), known[dates]

    def batch(d: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, states = [], []
        for t in dates.tolist():
            system = state_space.system(d, t, hidden := state_space.own(d, t))
            rows.append((state_space.values(t, d) - system.mean(state_space.recent(t, d))).reshape(len(d), units, -1))
            states.append(_regime(hidden, d, units))
        errors, inside = np.stack(rows, axis=1), np.stack(states, axis=1)[..., None] == regimes
        inside &= known[..., None]
        own = (periods >= OWN_PERIODS) & (inside.sum(axis=1) >= _FEWEST * len(given))
        # An instrument that is mostly 0 may not move at all within a regime.
        moved = np.einsum("btuk,tui->buki", inside * 1.0, z != np.median(z, axis=0))
        own &= (moved >= _FEWEST).all(axis=-1)
        weights = rng.standard_exponential((len(d), len(dates), 1, 1)) * np.where(
            own[:, None], inside, known[..., None]
        )
        weights /= weights.sum(axis=1, keepdims=True)
        centred = z[:, :, None] - np.einsum("btuk,tui->buki", weights, z)[:, None]
        return np.einsum("btuv,btuki->bukvi", errors, weights[..., None] * centred), errors.sum(axis=0)[None]

    each = len(dates) * len(state_space.columns) * (2 + 2 * record.regimes) + state_space.system_size + state_space.held
    moments, totals = in_batches(batch, count, each)
    errors = totals.sum(axis=0)[..., [list(record.data.columns).index(name) for name in given]] / count
    tables = {}
    for k, unit in enumerate(record.units or [""]):
        table = first_stage(errors[known[:, k], k], z[known[:, k], k]).set_axis(pd.Index(list(given), name="shock"))
        by_regime = {f"periods in regime {r + 1}": periods[k, r] for r in regimes} if len(regimes) > 1 else {}
        tables[unit] = table.assign(**by_regime)
    return History({}, moments, pd.concat(tables, names=["unit"]) if record.units else tables[""])


def first_stage(errors: np.ndarray, instruments: np.ndarray) -> pd.DataFrame:
    """Each error's regression on the instruments and a constant. The robust F allows for heteroskedasticity (HC1).

    With several, each is taken given the other errors, as by Sanderson and Windmeijer (2016).
    """
    (periods, count), rows = errors.shape, []
    errors, z = errors - errors.mean(axis=0), instruments - instruments.mean(axis=0)
    fitted, spare = z @ np.linalg.lstsq(z, errors)[0], periods - count - 1
    for k in range(count):
        own = errors[:, k] - np.delete(errors, k, 1) @ np.linalg.lstsq(np.delete(fitted, k, 1), errors[:, k])[0]
        explained = z @ np.linalg.lstsq(z, own)[0]
        left, score = own - explained, z.T @ own
        robust = score @ np.linalg.solve(z.T @ (z * left[:, None] ** 2), score) * spare / periods
        rows.append(
            (periods, explained @ explained / (left @ left) * spare, robust, explained @ explained / (own @ own))
        )
    return pd.DataFrame(rows, columns=["periods", "F", "robust F", "R²"])
