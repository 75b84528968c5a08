"""The law of motion along the sample and beyond it. All units' series form one system."""

from typing import Any

import numpy as np
import pandas as pd

from macrozoo.kernels.statespace import filtering
from macrozoo.kernels.statespace.function import EXOGENOUS
from macrozoo.kernels.statespace.system import (
    REGIME,
    Condition,
    Filtered,
    Hidden,
    StateSpace,
    System,
    chosen,
    in_batches,
    next_regimes,
    pick,
    student_scale,
)
from macrozoo.kernels.trace.point import Values
from macrozoo.models.panel_ms_var.data import cube
from macrozoo.record.motion import Timeline

# The parameter with the exogenous series' coefficients, if there are any.
OUTSIDE = "exogenous_coefs"


class PanelStateSpace(StateSpace):
    """The hidden state "age" counts the periods of each unit's spell."""

    particles = 100
    treatment = "A particle filter sums the regimes out, and Student-t weights are integrated out exactly."

    def __init__(self, parameters: Values, timeline: Timeline) -> None:
        self.series, self.presample = timeline.series, timeline.presample
        self._own, self._path, (_, units, self.regimes) = parameters, timeline.path, parameters["df"].shape
        self.columns, self.units = np.arange(self.series.shape[1]), np.arange(units)
        self._weights, self._covariates = timeline.design["group_weights"], np.zeros((units, len(timeline.periods), 0))
        if (table := timeline.tables.get("covariates")) is not None:
            values = cube(table) if isinstance(table.index, pd.MultiIndex) else np.stack([table.to_numpy()] * units)
            values = values[:, self.presample :]
            self._covariates = values - values[:, : len(self._weights)].mean(axis=1, keepdims=True)
        self.drivers, self._outside = tuple(timeline.tables.get(EXOGENOUS, ())), timeline.exogenous[self.presample :]
        self._effects = parameters.get(OUTSIDE, parameters["coefs"][..., :0])
        if np.ptp(self._weights, axis=0).any():
            self.notes = ("The groups' weights stay as in the last period of the fit.",)

    def first(self, d: np.ndarray, rng: np.random.Generator) -> Hidden:
        return dict.fromkeys((REGIME, "age"), np.zeros((len(d), len(self.units)), int))

    def own(self, d: np.ndarray, t: int) -> Hidden:
        longest = int(self._own["min_duration"].max())
        latest = self._path[d, :, max(t + 1 - longest, 0) : t + 1][..., ::-1]
        same = latest == latest[..., :1]
        age = np.where(same.all(axis=-1), longest, same.argmin(axis=-1))
        return {REGIME: latest[..., 0], "age": age, "scale": np.ones(age.shape)}

    def _probabilities(self, d: np.ndarray, t: int, regime: np.ndarray, age: np.ndarray) -> np.ndarray:
        """(draw, particle, unit, regime), from (draw, particle, unit) states."""
        if not t:
            return np.full((*regime.shape, self.regimes), 1 / self.regimes)
        logits, weights = self._own["logits"][d], self._weights[min(t, len(self._weights) - 1)]
        shares = (regime == 0) @ weights.T - self._own["centre"][d, None, None]
        fixed = logits[..., 0] + np.einsum("dukjc,uc->dukj", logits[..., 1 + len(weights) :], self._covariates[:, t])
        odds = shares @ logits[..., 1 : 1 + len(weights)].reshape(len(d), -1, len(weights)).mT
        odds = odds.reshape(*regime.shape, *fixed.shape[2:]) + fixed[:, None]
        odds = sum(np.where((regime == k)[..., None], odds[..., k, :], 0) for k in range(self.regimes))
        odds = np.exp(np.minimum(odds, 600))
        free = np.concatenate([odds, np.ones((*regime.shape, 1))], axis=-1) / (1 + odds.sum(axis=-1, keepdims=True))
        free[(regime == 0) & (age < self._own["min_duration"][d, None, None])] = np.eye(self.regimes)[0]
        return free

    def _aged(self, t: int, regime: np.ndarray, before: Hidden) -> Hidden:
        """A spell under way in the first period may end at once."""
        age = np.where(regime == before[REGIME], before["age"] + 1, 1)
        return {REGIME: regime, "age": age if t else np.full(regime.shape, self._own["min_duration"].max())}

    def move(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator, condition: Condition
    ) -> tuple[Hidden, Any]:
        probabilities = self._probabilities(d, t, hidden[REGIME][:, None], hidden["age"][:, None])[:, 0]
        regime, log_probability = next_regimes(rng, probabilities, condition)
        scale = student_scale(rng, self._own["df"][d[:, None], self.units, regime])
        return {**self._aged(t, regime, hidden), "scale": scale}, log_probability

    def system(self, d: np.ndarray, t: int, hidden: Hidden) -> System:
        mine, count = (d[:, None], self.units, hidden[REGIME]), len(self.columns)
        coefs, root = self._own["coefs"][mine], self._own["root"][mine] * hidden["scale"][..., None, None]
        lags = coefs[..., 1:]
        if lags.shape[-1] < count * self.presample:
            lags = _spread(lags.reshape(*lags.shape[:3], self.presample, -1))
        impact = _spread(root[..., None, :])
        drivers = (self._effects[mine] * self._outside[t, :, None]).reshape(len(d), count, len(self.drivers))
        return System(coefs[..., 0].reshape(-1, count), drivers, lags.reshape(len(d), count, -1), impact)

    def filter(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> Filtered:
        """Given the last period's regimes, units are independent. So each step is drawn from its exact posterior."""
        units, own = len(self.units), self._own
        x = np.stack([self.recent(t, d[:1])[0] for t in range(self.periods)])
        if own["coefs"].shape[-1] <= x.shape[1]:
            x = x.reshape(len(x), self.presample, units, -1).transpose(2, 0, 1, 3).reshape(units, 1, len(x), -1)
        y = self.y.reshape(self.periods, units, 1, -1).transpose(1, 2, 0, 3)

        def batch(index: np.ndarray) -> Filtered:
            mine, shape = d[index], (len(index), particles, units)
            coefs = own["coefs"][mine]
            errors = y - coefs[..., None, :, 0] - x @ coefs[..., 1:].mT
            errors -= self._outside[: self.periods].swapaxes(0, 1)[:, None] @ self._effects[mine].mT
            table = np.moveaxis(filtering.log_density(errors, own["root"][mine], own["df"][mine]) * self.counted, -1, 0)
            hidden, log_density, probabilities = dict.fromkeys((REGIME, "age"), np.zeros(shape, int)), [], []
            for t, row in enumerate(table):
                peak = row.max(axis=-1, keepdims=True)
                joint = self._probabilities(mine, t, hidden[REGIME], hidden["age"])
                joint *= np.exp(np.maximum(row - peak, -700))[:, None]
                total = joint @ np.ones(self.regimes)
                weights, log_mean = filtering.normalised(np.log(total).sum(axis=-1))
                log_density.append(log_mean + peak.sum(axis=(1, 2)))
                probabilities.append(np.einsum("dpu,dpuk->duk", weights[..., None] / total, joint))
                parent = np.divmod(filtering.resampled(rng, weights).reshape(shape[:2]), particles)
                hidden = self._aged(t, chosen(rng, joint[parent]), pick(hidden, parent))
            last = pick(hidden, (np.arange(len(index)), rng.integers(particles, size=len(index))))
            return Filtered(np.stack(log_density, axis=1), np.stack(probabilities, axis=1), last)

        return in_batches(batch, len(d), max(100 * particles * units, 3 * self.regimes * self.y.size))


def _spread(blocks: np.ndarray) -> np.ndarray:
    """From each unit's (variable, lag, variable) coefficients, the matrix for all units, with zeros across them."""
    count, units, n, lags, _ = blocks.shape
    whole = np.zeros((count, units, n, lags, units, n))
    whole[:, np.arange(units), :, :, np.arange(units)] = blocks.swapaxes(0, 1)
    return whole.reshape(count, units * n, -1)
