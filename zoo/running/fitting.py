"""`mz.fit`."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
import pandas as pd
import scipy.linalg  # noqa: F401  (JAX uses SciPy's BLAS, which must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

from macrozoo.analysis.record import make_record
from macrozoo.analysis.result import Fit
from macrozoo.data.notices import History
from macrozoo.kernels.planner import check_sampler
from macrozoo.kernels.point import Model
from macrozoo.models.registry import definition
from macrozoo.running.chains import Schedule
from macrozoo.running.editing import describe_prior, source_of
from macrozoo.running.posterior import sample_posterior
from macrozoo.running.progress import Reporter
from macrozoo.running.request import prepare, whole_number

KEYWORDS = ("model", "priors", "sampler", "draws", "warmup", "chains", "thin", "seed", "progress")


class FitWarning(UserWarning):
    """A fit's self-checks found a problem. `Fit.warnings` holds the same messages."""


@contextmanager
def numerics() -> Iterator[None]:
    """Float64, and one BLAS thread: on busy cores, threads make a small factorisation thirty times slower."""
    with jax.enable_x64(), threadpool_limits(1, "blas"):
        yield


def fit(
    name: str,
    data: pd.DataFrame,
    *,
    model: Model | None = None,
    priors: Mapping[str, Any] | None = None,
    sampler: str = "gibbs",
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    thin: int = 1,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Draw from a model's posterior.

    Args:
        name: a model of the zoo, such as `"ms_svar"`.
        data: a DataFrame with a date or period index, or a `date` column, and a column for each series.
            A panel has a (time, unit) index, or a `unit` column.
        model: an edited model function to use instead of the zoo's. `mz.source(name)` is the one to edit.
        priors: NumPyro distributions by site name, each with its site's shape, to replace those priors.
        sampler: `"gibbs"` uses every valid block, and NUTS for the rest. `"nuts"` uses NUTS for every
            smooth site. `"mixed"` gives those, and a small discrete parameter such as a delay, to NumPyro's
            `MixedHMC`. Paths of regimes and thresholds are drawn exactly under all three.
        draws: how many draws each chain keeps.
        warmup: how many sweeps each chain runs first and discards.
        chains: how many chains to run, from scattered starts, on as many cores as there are.
        thin: how many sweeps go to each kept draw.
        seed: the same seed gives the same draws.
        progress: whether to show progress on standard error.
        **options: the model's own, such as `lags`. `macrozoo list` shows them.

    Raises:
        InputError: for anything that cannot be used as given.
        SamplingError: if a draw is not finite.
    """
    chosen = definition(name)
    check_sampler(sampler)
    schedule = Schedule(
        draws=whole_number("draws", draws, 1),
        warmup=whole_number("warmup", warmup, 0),
        chains=whole_number("chains", chains, 1),
        thin=whole_number("thin", thin, 1),
        seed=whole_number("seed", seed, 0),
    )
    reporter = Reporter(progress)
    with numerics():
        request = prepare(chosen, data, model, priors, options, verbs_own=KEYWORDS)
        settings = {
            "sampler": sampler,
            "edited": model is not None,
            "model_source": source_of(model) if model else None,
            "priors": {site: describe_prior(prior) for site, prior in (priors or {}).items()},
            "transforms": History.of(data).transforms(request.data),
            "notices": list(History.of(data).get("notices", ())),
        }
        result = Fit(make_record(request, sample_posterior(request, sampler, schedule, reporter), schedule, settings))
        reporter.say("Checking the draws.")
        found = result.warnings
    for message in found:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result
