"""What a tempered run shows: how well its replicas communicate, and the marginal likelihood."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from macrozoo.analysis.arviz_bridge import convergence
from macrozoo.kernels.errors import Message, NotApplicable
from macrozoo.kernels.infer.tempering import distances
from macrozoo.record.record import Record

ROUND_TRIPS = 50
ESTIMATE, ERROR = "log_marginal_likelihood", "mc_error"

_CROWDED = 0.7


def _statistics(record: Record) -> xr.Dataset:
    if not record.tempered:
        raise NotApplicable("That needs a whole tempered run. Fit with tempering=32, or --tempering 32.")
    return record.groups["sample_stats"]


def reaches_prior(record: Record) -> bool:
    return record.tempered and not record.settings["lowest_power"]


def table(record: Record) -> pd.DataFrame:
    statistics = _statistics(record)
    rejection = statistics["swap_rejection"].mean("draw").values
    columns = {
        "round_trips": statistics["round_trips"].sum("draw").values,
        "barrier": rejection.sum(axis=1),
        "worst_rejection": rejection.max(axis=1),
    }
    if reaches_prior(record):
        pairs = zip(statistics["power"].values[:, -1], statistics["replica_lp_data"].values, strict=True)
        columns[ESTIMATE], columns[ERROR] = np.array([stepping_stones(*pair) for pair in pairs]).T
        # Neighbours that never overlap say nothing of the step between them, however steady their figure is.
        columns[ERROR][(1 - statistics["swap_rejection"]).sum("draw").values.min(axis=1) < 1] = np.inf
    return pd.DataFrame(columns, pd.RangeIndex(1, len(rejection) + 1, name="chain"))


def stepping_stones(powers: np.ndarray, log_likelihood: np.ndarray) -> tuple[float, float]:
    """The log ratio of the last rung's constant to the first's, from (draw, replica), and its standard error.

    Each step is crossed from both sides to its middle, which has far less variance than crossing it from below.
    """
    fits, half = np.where(np.isnan(log_likelihood), -np.inf, log_likelihood), np.diff(powers) / 2
    total, influence = 0.0, np.zeros(len(fits))
    with np.errstate(invalid="ignore"):
        for sign, log_weights in ((1, half * fits[:, :-1]), (-1, -half * fits[:, 1:])):
            log_means = logsumexp(log_weights, axis=0) - np.log(len(fits))
            total += sign * log_means.sum()
            influence += sign * np.exp(log_weights - log_means).sum(axis=1)
    return total, standard_error(influence[None])


def standard_error(draws: np.ndarray) -> float:
    """Of the mean of (chain, draw): from the effective draws, or the spread between chains if that is larger."""
    if not np.ptp(draws):
        return 0.0
    within = draws.std() / np.sqrt(convergence(draws[..., None].astype(float))["ess_bulk"].item())
    return float(np.maximum(within, _between(draws.mean(axis=1))))


def _between(means: np.ndarray) -> float:
    return float(means.std(ddof=1) / np.sqrt(len(means))) if len(means) > 1 else 0.0


def marginal_likelihood(record: Record) -> pd.Series:
    found = table(record)
    if not reaches_prior(record):
        raise NotApplicable("The marginal likelihood needs a ladder down to the prior. Leave lowest_power at 0.")
    each = found[ESTIMATE].to_numpy()
    error = np.maximum(np.linalg.norm(found[ERROR]) / len(each), _between(each))
    return pd.Series({ESTIMATE: each.mean(), ERROR: error})


def doubts(record: Record) -> Iterator[str]:
    if not record.tempered:
        return
    statistics, replicas = _statistics(record), record.settings["tempering"]
    trips, rejection = statistics["round_trips"].sum("draw").values, statistics["swap_rejection"].mean("draw").values
    if trips.sum() >= ROUND_TRIPS and trips.all():
        return
    cure = "Run longer: raise draws or thin."
    if rejection.mean() > _CROWDED:
        advised = int(2 * np.asarray(distances(rejection)).sum(axis=1).mean()) + 2
        cure = f"{replicas} replicas are too few for this ladder: try tempering={advised}, or raise lowest_power."
    elif rejection.max() > (1 + _CROWDED) / 2:
        cure = f"One pair of replicas fails {rejection.max():.0%} of its swaps. Raise warmup, which tunes the ladder."
    yield Message(
        "round trips",
        f"The modes' weights{' and the marginal likelihood' if reaches_prior(record) else ''} are not to be trusted: "
        f"the chains made {', '.join(map(str, trips))} round trips of the ladder, and need {ROUND_TRIPS} in all and "
        f"some each. The communication barrier is {rejection.sum(axis=1).mean():.1f} or more. {cure}",
    )
