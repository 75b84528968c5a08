"""`Sensitivity`: how far a result moves with the prior's width, beside its own spread and Monte Carlo error."""

import html
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from macrozoo.analysis.arviz_bridge import convergence
from macrozoo.analysis.results import record_of, results_of
from macrozoo.analysis.summary import flatten, warnings_html, warnings_text
from macrozoo.kernels.errors import InputError
from macrozoo.plots import checks
from macrozoo.record.record import of_draws
from macrozoo.report.content import Includable, Picture, Section, Table
from macrozoo.results.fit import Fit

DECIDES, UNCLEAR, DATA = "prior", "unclear", "data"

# A mean's shift in posterior standard deviations, a probability's change, and the share of the prior's own change in
# log spread that the posterior follows.
_SHIFT, _CHANGE, _FOLLOWED = 0.5, 0.2, 0.5
_ERRORS = 3
# A response that is below this share of its own peak under every prior has died out, whatever its digits do.
_FADED = 0.05
_SHOWN = 9


def measured(fit: Fit, read: Callable[[Fit], Any]) -> pd.DataFrame:
    """A row for each of the result's entries. Probabilities have no `sd`, and take their error from the chains."""
    found = read(fit)
    if not isinstance(found, xr.DataArray) or found.dtype.kind not in "biuf" or not found.size:
        raise InputError(
            f"The result is a {type(found).__name__}. Give labelled draws or probabilities, such as "
            "lambda fit: fit.regimes().sel(regime=1)."
        )
    if {"chain", "draw"} <= set(found.dims):
        names, draws = _flat(found)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Entries that a fit lacks are NaN.
            least, lower, upper, most = np.nanquantile(draws, [0.01, 0.16, 0.84, 0.99], axis=(0, 1))
            draws = draws.clip(least, most)  # Explosive draws give responses wild tails.
            mean, sd = np.nanmean(draws, axis=(0, 1)), np.nanstd(draws, axis=(0, 1))
            effective = np.nan_to_num(convergence(np.where(np.isnan(draws), mean, draws))["ess_bulk"], nan=1)
        columns = {"mean": mean, "lower": lower, "upper": upper, "sd": sd, "error": sd / np.sqrt(effective)}
        reach = _entries(found).copy(data=np.maximum(-lower, upper).reshape(_entries(found).shape))
        faded = reach < _FADED * (reach.max("horizon") if "horizon" in reach.dims else 0)
        return pd.DataFrame({**columns, "effective": effective, "faded": faded.values.ravel()}, names)
    if {"chain", "draw"} & set(found.dims) or found.min() < 0 or found.max() > 1:
        raise InputError(
            "The result has no chain and draw, and is not a probability. Give its draws, not their mean or median."
        )
    chains, draws = (np.arange(record_of(fit).posterior.sizes[dim]) for dim in ("chain", "draw"))
    halves = [(chain, half) for chain in chains for half in np.array_split(draws, 2)]
    parts = [read(Fit(of_draws(record_of(fit), np.full((1, len(half)), chain), half[None]))) for chain, half in halves]
    names, mean = _flat(found.expand_dims(["chain", "draw"]))
    error = np.std([part.values.ravel() for part in parts], axis=0, ddof=1) / np.sqrt(len(parts))
    return pd.DataFrame({**dict.fromkeys(("mean", "lower", "upper"), mean.ravel()), "error": error}, names)


def _entries(found: xr.DataArray) -> xr.DataArray:
    return found.isel(chain=0, draw=0, drop=True)


def _flat(found: xr.DataArray) -> tuple[list[str], np.ndarray]:
    plain = found.reset_coords(drop=True).transpose("chain", "draw", ...)
    plain = plain.assign_coords({dim: np.arange(size) for dim, size in plain.sizes.items() if dim not in plain.coords})
    return flatten(xr.Dataset({str(found.name or "result"): plain}))


class Sensitivity(Includable):
    """A result under priors of several widths. `mz.sensitivity` makes it.

    Attributes:
        table: for each of the result's entries, its mean at each width, its largest `shift` from width 1, how far its
            spread `follows` the prior's, and whether it is `decided_by` the prior or the data.
            The most moved are first.
        fits: by width.
        sites: those whose priors were changed.
        warnings: what the prior decides, and which fits are in doubt.
    """

    def __init__(self, fits: Mapping[float, Fit], found: Mapping[float, pd.DataFrame], sites: Sequence[str]) -> None:
        self.fits, self.sites, base = dict(fits), tuple(sites), found[1.0].dropna(subset="mean")
        self._found = {width: found[width].reindex(base.index) for width in fits}
        means, errors = (pd.DataFrame({w: each[key] for w, each in self._found.items()}) for key in ("mean", "error"))
        unit = base["sd"].where(base["sd"] > 1e-12 * base["mean"].abs()) if "sd" in base else 1.0
        shifts = means.sub(base["mean"], axis=0).abs().div(unit, axis=0).drop(columns=1.0)
        noise = errors.pow(2).add(base["error"] ** 2, axis=0).pow(0.5).div(unit, axis=0).drop(columns=1.0)
        limit = _SHIFT if "sd" in base else _CHANGE
        table = means.rename(columns="width {:g}".format).assign(shift=shifts.max(axis=1).fillna(0))
        clear = ((shifts > limit) & (shifts > _ERRORS * noise)).any(axis=1)
        possible = (shifts + noise > limit).any(axis=1) | means.isna().any(axis=1)
        if "sd" in base:
            tight, loose, span = self._found[min(fits)], self._found[max(fits)], np.log(max(fits) / min(fits))
            with np.errstate(divide="ignore", invalid="ignore"):
                table["follows"] = follows = (np.log(loose["sd"] / tight["sd"]) / span).where(pd.notna(unit))
            blur = np.sqrt(0.5 / tight["effective"] + 0.5 / loose["effective"]) / span
            clear, possible = (
                clear | (follows > np.maximum(_FOLLOWED, _ERRORS * blur)),
                possible | (follows > _FOLLOWED),
            )
            alive = ~pd.DataFrame({width: each["faded"] for width, each in self._found.items()}).all(axis=1)
            clear, possible = clear & alive, possible & alive
        table["decided_by"] = np.select([clear, possible], [DECIDES, UNCLEAR], DATA)
        order = np.lexsort((-table["shift"], ~possible, ~clear))
        self.table = table.iloc[order].rename_axis("result")

        self.warnings: tuple[str, ...] = ()
        if apart := [f"{width:g}" for width, fit in fits.items() if results_of(fit).disagree]:
            self.warnings += (
                f"The chains disagree at width {', '.join(apart)}, so those figures mix modes. See .fits, and their "
                "modes(). Run longer, or add tempering=32.",
            )
        if clear.any():
            self.warnings += (
                f"The prior decides {clear.sum():,} of {len(table):,} results, most of all {self.table.index[0]}. "
                "Report those under several priors, or defend the one that you chose.",
            )

    def plot(self) -> Figure:
        """The results that move most, against the prior's width."""
        shown = self.table.head(_SHOWN)
        bands = {
            name: np.array([each.loc[name, ["lower", "mean", "upper"]] for each in self._found.values()]).T
            for name in shown.index
        }
        return checks.sensitivity(list(self.fits), bands, (shown["decided_by"] == DECIDES).tolist())

    def _section(self, name: str) -> Section:
        picture = Picture(name, "The results that move most", "Against the width of the prior.", self.plot())
        table = Table(name, "Every result", "", self.table, folded=True)
        return Section("Sensitivity to the prior", [self._sentence(), picture, table])

    def _sentence(self) -> str:
        counts = self.table["decided_by"].value_counts()
        return (
            f"The priors of {', '.join(self.sites)} were made {min(self.fits):g} to {max(self.fits):g} times as wide. "
            f"Of {len(self.table):,} results, the data decide {counts.get(DATA, 0):,}, the prior "
            f"{counts.get(DECIDES, 0):,}, and {counts.get(UNCLEAR, 0):,} need more draws to tell."
        )

    def __repr__(self) -> str:
        shown = self.table.head(_SHOWN).to_string(float_format="{:.3g}".format)
        return f"{warnings_text(self.warnings)}{self._sentence()}\n{shown}"

    def _repr_html_(self) -> str:
        shown = self.table.head(_SHOWN).to_html(float_format="{:.3g}".format)
        return f"{warnings_html(self.warnings)}<p>{html.escape(self._sentence())}</p>{shown}"
