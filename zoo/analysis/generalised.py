"""Generalised impulse responses of a fit: simulated by its law of motion, or by its model function."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from macrozoo.analysis.responses import Experiment
from macrozoo.analysis.thinning import chosen_draws, draw_seeds, rows
from macrozoo.kernels.statespace import general, generalised_irf
from macrozoo.kernels.statespace.generalised_irf import Dynamics
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.kernels.xla.prng import PHILOX
from macrozoo.record.record import Record

USE = "generalised responses"


def simulate(
    record: Record, experiment: Experiment, shocks: Sequence[str], impact: np.ndarray | None = None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Responses of the variables and of the regimes' probabilities.

    `impact` holds every draw's labelled shocks, for a law of motion that does not identify its own.
    """
    impulses = float(experiment.size) * np.eye(len(record.shocks))[[record.shocks.index(name) for name in shocks]]
    variables, probabilities = run(record, experiment, impulses, impact)
    kept = chosen_draws(record, experiment.draws)
    labels = {"draw": kept, "shock": list(shocks), "next_regime": record.groups["states"]["regime"].values}
    return (
        record.label(variables, ("regime", "horizon", "variable", "shock"), "response", labels),
        record.label(probabilities, ("regime", "horizon", "next_regime", "shock"), "probability_response", labels),
    )


def run(record: Record, experiment: Experiment, impulses: np.ndarray, impact: np.ndarray | None) -> tuple[Any, Any]:
    """`generalised.responses` to each row of `impulses`, for the chosen draws."""
    parameters, dynamics = _dynamics(record, experiment, impact)
    count = len(seeds := draw_seeds(record, experiment.seed))

    def one(item: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        return generalised_irf.responses(
            dynamics,
            item[0],
            item[1],
            jax.numpy.asarray(impulses),
            jax.random.wrap_key_data(item[2], impl=PHILOX),
            regimes=record.regimes,
            horizon=experiment.horizon,
            pairs=experiment.pairs,
            switching=bool(experiment.switching),
            one_date=experiment.one_date,
        )

    # A panel's units are seldom in one regime together, so its paths start from any date.
    paths = np.zeros((count, len(record.periods)), int) if record.units else record.path.values.reshape(count, -1) - 1
    places = rows(record, chosen_draws(record, experiment.draws))
    with jax.enable_x64():
        variables, probabilities = Mapped(one)((record.with_data(parameters, places), paths[places], seeds[places]))
    if impact is not None:  # Some draws may not meet a scheme's signs.
        unmet = np.isnan(impact[places]).reshape(len(places), -1).any(axis=1)
        variables[unmet] = probabilities[unmet] = np.nan
    return variables, probabilities


def _dynamics(record: Record, experiment: Experiment, impact: np.ndarray | None) -> tuple[Values, Dynamics]:
    if function := record.function_for(USE):
        reading, parameters = function.reading(USE, experiment.horizon), record.draws(function.probes)
        reading.require_imposable()
        if impact is not None:
            rotation = np.linalg.solve(record.motion("responses")["root"], impact)
            parameters[general.ROTATION] = rotation if record.units else rotation[:, None]
        given = function.given(experiment.horizon)
        return parameters, general.dynamics(reading, given, record.date, function.uncertainty)
    tables = {
        str(name): table.values
        for group in ("constant_data", "design")
        for name, table in record.groups.get(group, xr.Dataset()).items()
    }
    dynamics = record.definition.motion.dynamics(record.data.to_numpy(), list(record.data), tables, record.options)
    return {**record.motion(USE), **({} if impact is None else {"impact": impact})}, dynamics
