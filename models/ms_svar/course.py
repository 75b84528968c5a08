"""The law of motion along the sample and beyond it."""

from typing import Any

import numpy as np

from macrozoo.kernels.statespace import filtering
from macrozoo.kernels.statespace.function import EXOGENOUS
from macrozoo.kernels.statespace.system import (
    REGIME,
    Condition,
    Filtered,
    Hidden,
    StateSpace,
    System,
    in_batches,
    next_regimes,
    student_scale,
)
from macrozoo.kernels.trace.point import Values
from macrozoo.models.var import regressors
from macrozoo.record.motion import Timeline


class SwitchingStateSpace(StateSpace):
    treatment = "Regimes and Student-t weights are summed out exactly."

    def __init__(self, parameters: Values, timeline: Timeline) -> None:
        self.series, self.presample = timeline.series, timeline.presample
        self.columns, self.units = np.arange(self.series.shape[1]), np.arange(1)
        self._own, self._path, self.regimes = parameters, timeline.path, parameters["root"].shape[1]
        self.drivers, self._outside = tuple(timeline.tables.get(EXOGENOUS, ())), timeline.exogenous[:, 0]
        self.certain = self.regimes == 1 and not np.isfinite(parameters["df"]).any()

    def first(self, d: np.ndarray, rng: np.random.Generator) -> Hidden:
        return {REGIME: np.zeros((len(d), 1), int)}

    def own(self, d: np.ndarray, t: int) -> Hidden:
        return {REGIME: self._path[d, :, t], "scale": np.ones(len(d))}

    def move(
        self, d: np.ndarray, t: int, hidden: Hidden, recent: np.ndarray, rng: np.random.Generator, condition: Condition
    ) -> tuple[Hidden, Any]:
        probabilities = self._own["transition"][d, hidden[REGIME][:, 0]] if t else self._own["initial"][d]
        regime, log_probability = next_regimes(rng, probabilities[:, None], condition)
        return {REGIME: regime, "scale": student_scale(rng, self._own["df"][d, regime[:, 0]])}, log_probability

    def system(self, d: np.ndarray, t: int, hidden: Hidden) -> System:
        mine, width = (d, hidden[REGIME][:, 0]), 1 + self.series.shape[1] * self.presample
        coefs, impact = self._own["coefs"][mine], self._own["root"][mine] * hidden["scale"][:, None, None]
        return System(
            coefs[..., 0], coefs[..., width:] * self._outside[self.presample + t], coefs[..., 1:width], impact
        )

    def filter(self, d: np.ndarray, rng: np.random.Generator, particles: int) -> Filtered:
        x, own = regressors(self.series, self.presample, self._outside[: len(self.series)]), self._own

        def table(index: np.ndarray) -> np.ndarray:
            coefs, root, df = (own[name][d[index]] for name in ("coefs", "root", "df"))
            return filtering.log_density(self.y - x @ coefs.mT, root, df).mT * self.counted[:, None]

        found = in_batches(table, len(d), 3 * self.regimes * self.y.size)
        return filtering.hamilton_filter(found, own["transition"][d], own["initial"][d], rng)
