"""Model comparison, by leave-one-out predictive density or by marginal likelihood."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from macrozoo.analysis import ladder
from macrozoo.analysis.arviz_bridge import smoothed_weights
from macrozoo.analysis.forecasting import filtering
from macrozoo.analysis.results import Results
from macrozoo.analysis.summary import Summary
from macrozoo.kernels.errors import InputError, NotApplicable, unknown
from macrozoo.record.names import OBSERVED
from macrozoo.record.record import Record

_CRITERIA = ("elpd", "marginal_likelihood")
_FEWEST_DRAWS = 50

Marginal = Callable[[Record, int], tuple[pd.Series, list[str]]]


def ranked(
    found: Mapping[str, Results],
    by: str = "elpd",
    particles: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    marginal: Marginal | None = None,
) -> Summary:
    """`marginal` gives a record's marginal likelihood for a seed, and any doubts. That criterion needs it."""
    if by not in _CRITERIA:
        raise unknown("criterion", by, _CRITERIA)
    if by != "elpd" and (particles or draws):
        raise InputError("particles and draws would have no effect on the marginal likelihood. Leave them out.")
    table, doubts = (
        _marginal(found, marginal, seed) if marginal and by != "elpd" else _predictive(found, particles, draws, seed)
    )
    if apart := [
        name for name, fit in found.items() if fit.disagree and (by == "elpd" or ladder.reaches_prior(fit.record))
    ]:
        doubts.insert(0, f"The chains disagree in {', '.join(apart)}, so those figures mix modes. Settle that first.")
    result = Summary(table.rename_axis("fit").sort_values(table.columns[0], ascending=False, kind="stable"))
    result.warnings = tuple(doubts)
    return result


def _marginal(fits: Mapping[str, Results], marginal: Marginal, seed: int) -> tuple[pd.DataFrame, list[str]]:
    doubts = []
    try:
        check_samples(fits)
    except NotApplicable:
        check_samples(fits, lambda record: record.groups["observed_data"][OBSERVED])
        doubts.append(
            "An edit has changed the likelihood's form. The fits were given the same data, but their Bayes factors "
            "hold only if each observes all of them, in the same units, through sample statements and not factors."
        )
    found = {name: marginal(fit.record, seed) for name, fit in fits.items()}
    doubts += [f"{name}: {doubt}" for name, (_, own) in found.items() for doubt in own]
    table = pd.DataFrame({name: figures for name, (figures, _) in found.items()}).T
    if table[ladder.ESTIMATE].isna().any():
        raise NotApplicable(f"There are no Bayes factors. {' '.join(doubts)}")
    logs, errors = table[ladder.ESTIMATE], table[ladder.ERROR]
    table["log_bayes_factor"] = logs - logs.max()
    table["its_error"] = np.hypot(errors, errors[logs.idxmax()]) * (logs < logs.max())
    return table.assign(probability=np.exp(logs - logsumexp(logs))), doubts


def _predictive(
    found: Mapping[str, Results], particles: int | None, draws: int | None, seed: int
) -> tuple[pd.DataFrame, list[str]]:
    check_samples(found)
    pointwise = {name: fit.log_likelihood(particles=particles, draws=draws, seed=seed) for name, fit in found.items()}
    by_unit = all("unit" in each.dims for each in pointwise.values())
    rows, terms = {}, {}
    for name, each in pointwise.items():
        summed = each if by_unit or "unit" not in each.dims else each.sum("unit", min_count=1)
        terms[name], rows[name] = _left_out(name, summed)
        rows[name]["hidden_states"] = each.attrs["notes"]
    best = terms[max(terms, key=lambda name: terms[name].sum())]
    gaps = {name: each - best for name, each in terms.items()}
    table = pd.DataFrame.from_dict(rows, "index")
    table.insert(0, "elpd", [each.sum() for each in terms.values()])
    table.insert(1, "difference", [gap.sum() for gap in gaps.values()])
    table.insert(2, "difference_se", [np.sqrt(len(gap) * gap.var()) for gap in gaps.values()])
    return table, [*_doubts(found, table, len(best))]


def check_samples(
    fits: Mapping[str, Results], explained: Callable[[Record], xr.DataArray] = filtering.explained
) -> None:
    (first, one), *others = fits.items()
    values = _plain(explained(one.record))
    for name, other in others:
        ours, theirs, both = one.record.periods, other.record.periods, f"{first} and {name}"
        if ours.freq != theirs.freq or not ours.equals(theirs):
            cure = "Fit both to the same dates."
            if ours.freq == theirs.freq and ours[-1] == theirs[-1]:
                early, fit = (first, one) if ours[0] < theirs[0] else (name, other)
                start = fit.record.data.index.unique(0)[0] + abs(ours[0].ordinal - theirs[0].ordinal)
                cure = f"Lags use up the first rows, so start the data of {early} in {start}."
            raise InputError(
                f"{both} explain different samples: {ours[0]} to {ours[-1]}, and {theirs[0]} to {theirs[-1]}. {cure}"
            )
        again = _plain(explained(other.record))
        if not values.columns.equals(again.columns):
            odd = " ".join(values.columns.symmetric_difference(again.columns)[0]).strip()
            raise InputError(
                f"{both} explain different samples: only one has the series {odd!r}. Fit both to the same."
            )
        apart = ((values - again).abs() > 1e-9 * values.std()) | (values.isna() != again.isna())
        for row, column in np.argwhere(apart.to_numpy()):
            raise InputError(
                f"{both} explain different samples: {' '.join(values.columns[column]).strip()!r} in {ours[row]} is "
                f"{values.iat[row, column]:g} in one and {again.iat[row, column]:g} in the other. Give both the same "
                "data, in the same units."
            )


def _plain(values: xr.DataArray) -> pd.DataFrame:
    """A column for each (unit, variable), in the order of their names. A lone unit has no name."""
    units = list(values["unit"].values) if values.sizes.get("unit", 1) > 1 else [""]
    columns = pd.MultiIndex.from_product([units, list(values["variable"].values)])
    table = pd.DataFrame(values.values.reshape(len(values), -1), columns=columns)
    return table.dropna(axis=1, how="all").sort_index(axis=1)


def _left_out(name: str, pointwise: xr.DataArray) -> tuple[np.ndarray, dict[str, Any]]:
    values = pointwise.values.reshape(pointwise.sizes["chain"] * pointwise.sizes["draw"], -1).T
    values = values[~np.isnan(values).all(axis=1)]
    if values.shape[1] < _FEWEST_DRAWS:
        raise InputError(
            f"A comparison needs {_FEWEST_DRAWS} draws or more, and has {values.shape[1]} of {name}. Give more."
        )
    log_weights, shape = smoothed_weights(values)
    terms, fitted = logsumexp(values + log_weights, axis=1), logsumexp(values, axis=1) - np.log(values.shape[1])
    limit = min(0.7, 1 - 1 / np.log10(values.shape[1]))
    unreliable = int((~(shape <= limit)).sum())
    return terms, {"effective_parameters": (fitted - terms).sum(), "unreliable": unreliable}


def _doubts(fits: Mapping[str, Results], table: pd.DataFrame, terms: int) -> Iterator[str]:
    yield from dict.fromkeys(fit.likelihood_caveat for fit in fits.values() if fit.likelihood_caveat)
    if table["unreliable"].any():
        counts = ", ".join(f"{count} in {name}" for name, count in table["unreliable"].items() if count)
        yield (
            f"Of {terms:,} terms, some move the posterior too much to be left out by weighting: {counts}. Their "
            "estimates are too high. Outliers do that, as do many parameters. mz.backtest does not rest on weights."
        )
