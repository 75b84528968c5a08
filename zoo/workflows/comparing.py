"""`mz.compare`."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from macrozoo.analysis import comparison
from macrozoo.analysis.results import Results, results_of
from macrozoo.analysis.summary import FitWarning
from macrozoo.kernels.errors import InputError
from macrozoo.results.fit import Fit
from macrozoo.running.weighing import marginal_likelihood
from macrozoo.workflows.loading import load


def compare(
    *fits: Any, by: str = "elpd", particles: int | None = None, draws: int | None = None, seed: int = 0
) -> pd.DataFrame:
    """Rank fits to one sample by how well they predict each period from those before it.

    Args:
        *fits: fits or their folders; or one list of them, or one dictionary of them by name.
        by: `"marginal_likelihood"` ranks them by that instead, and gives Bayes factors.
        particles, draws, seed: as for `Fit.log_likelihood`.

    Returns:
        A row for each fit, the best first: `elpd`, the log predictive density by Pareto-smoothed leave-one-out
        (Vehtari, Gelman and Gabry 2017), its `difference` from the best with a standard error, the effective number of
        parameters, the count of `unreliable` terms, and what is done with the hidden states.
    """
    result = comparison.ranked(named(fits), by, particles, draws, seed, marginal_likelihood)
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def named(given: tuple[Any, ...]) -> dict[str, Results]:
    items = given[0] if len(given) == 1 and isinstance(given[0], Mapping | list | tuple) else given
    if isinstance(items, Mapping):
        pairs = [(str(name), item) for name, item in items.items()]
    else:
        pairs = [
            (str(item) if isinstance(item, str | os.PathLike) else f"fit {k}", item) for k, item in enumerate(items, 1)
        ]
    if len(dict(pairs)) < max(len(pairs), 2):
        raise InputError("A comparison needs two different fits or more, as in mz.compare({'a': fit, 'b': other}).")
    for name, item in pairs:
        if not isinstance(item, Fit | str | os.PathLike):
            raise InputError(f"{name} is a {type(item).__name__}. Give a fit, or the folder of a saved one.")
    return {name: results_of(item if isinstance(item, Fit) else load(item)) for name, item in pairs}
