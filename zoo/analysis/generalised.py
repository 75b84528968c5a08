"""Generalised responses of a fit: simulated by its law of motion, whatever the model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import numpy as np
import xarray as xr

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.statespace import generalised_irf
from macrozoo.kernels.xla.compiling import Mapped, take
from macrozoo.kernels.xla.prng import PHILOX
from macrozoo.record.record import Record

PAIRS = 100
DRAWS = 1000


@dataclass(frozen=True)
class Experiment:
    """What is simulated. `draws` is over all chains; None asks for the default.

    What the `horizon` costs depends on the fit, so `responses.check_horizon` checks that.
    """

    horizon: int
    size: float
    switching: bool
    pairs: int
    draws: int | None
    seed: int

    def __post_init__(self) -> None:
        for name, least in (("pairs", 1), ("seed", 0), *([("draws", 1)] * (self.draws is not None))):
            whole_number(name, getattr(self, name), least)
        check_size("size is a shock's size in standard deviations", self.size)
        if not isinstance(self.switching, bool):
            raise InputError(f"switching is True, to let the regime change, or False, not {self.switching!r}.")


def check_size(meaning: str, size: Any) -> None:
    if isinstance(size, bool) or not isinstance(size, Real) or not math.isfinite(size) or size == 0:
        raise InputError(f"{meaning}: a number other than 0, not {size!r}.")


def chosen_draws(record: Record, draws: int | None) -> np.ndarray:
    """The same evenly spaced draws of each chain, about `draws` in all."""
    chains, each = record.posterior.sizes["chain"], record.posterior.sizes["draw"]
    return np.unique(np.linspace(0, each - 1, min(each, -(-(draws or DRAWS) // chains))).astype(int))


def rows(record: Record, kept: np.ndarray) -> np.ndarray:
    """Where each chain's `kept` draws stand in a (chain * draw, ...) array."""
    sizes = record.posterior.sizes
    return (np.arange(sizes["chain"])[:, None] * sizes["draw"] + kept).ravel()


def simulate(
    record: Record, experiment: Experiment, shocks: Sequence[str], impact: np.ndarray | None = None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Responses of the variables and of the regimes' probabilities.

    `impact` holds every draw's labelled shocks, for a law of motion that does not identify its own.
    """
    pushes = float(experiment.size) * np.eye(len(record.shocks))[[record.shocks.index(name) for name in shocks]]
    variables, chances = run(record, experiment, pushes, impact)
    kept = chosen_draws(record, experiment.draws)
    labels = {"draw": kept, "shock": list(shocks), "next_regime": record.groups["states"]["regime"].values}
    return (
        record.label(variables, ("regime", "horizon", "variable", "shock"), "response", labels),
        record.label(chances, ("regime", "horizon", "next_regime", "shock"), "probability_response", labels),
    )


def run(record: Record, experiment: Experiment, pushes: np.ndarray, impact: np.ndarray | None) -> tuple[Any, Any]:
    """`generalised.responses` to each row of `pushes`, for the chosen draws."""
    parameters = record.motion("generalised responses")
    if impact is not None:
        parameters["impact"] = impact
    tables = {
        str(name): table.values
        for group in ("constant_data", "design")
        for name, table in record.groups.get(group, xr.Dataset()).items()
    }
    names, options = list(record.data.columns), record.settings["options"]
    dynamics = record.definition.motion.dynamics(record.data.to_numpy(), names, tables, options)
    # A draw's random numbers depend on the seed and on its place alone, so results for other shocks or sizes pair up.
    count = record.posterior.sizes["chain"] * record.posterior.sizes["draw"]
    seeds = np.random.default_rng(experiment.seed).integers(2**32, size=(count, 2), dtype="u4")

    def one(item: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        return generalised_irf.responses(
            dynamics,
            item[0],
            item[1],
            jax.numpy.asarray(pushes),
            jax.random.wrap_key_data(item[2], impl=PHILOX),
            regimes=record.groups["states"].sizes["regime"],
            horizon=experiment.horizon,
            pairs=experiment.pairs,
            switching=experiment.switching,
        )

    # A panel's units are seldom in one regime together, so its futures start from any date.
    paths = np.zeros((count, len(record.periods)), int) if record.units else record.path.values.reshape(count, -1) - 1
    places = rows(record, chosen_draws(record, experiment.draws))
    with jax.enable_x64():
        variables, chances = Mapped(one)(take((parameters, paths, seeds), places))
    if impact is not None:  # Some draws may not meet a scheme's signs.
        unmet = np.isnan(impact[places]).reshape(len(places), -1).any(axis=1)
        variables[unmet] = chances[unmet] = np.nan
    return variables, chances
