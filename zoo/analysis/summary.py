"""Summaries of draws: bands, intervals, and the table of every parameter with the fit's warnings on top."""

import html
import itertools
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.arviz_bridge import convergence
from macrozoo.kernels.errors import InputError

# The coordinate with the share of draws that meet sign restrictions. The others are NaN.
MET = "met_share"
_BLOCK = 2_000_000


class FitWarning(UserWarning):
    """A self-check found a problem. For a fit, `Fit.warnings` holds the same messages."""


def flatten(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """A name for every scalar, such as `transition[1, 2]`, and their draws as (chain, draw, scalar)."""
    columns = [block for variable in posterior.values() for block in _blocks(variable.variable)]
    return _names(posterior), np.concatenate(columns, axis=-1)


def _names(posterior: xr.Dataset) -> list[str]:
    names = []
    for name, variable in posterior.items():
        labels = [variable.indexes[dim].astype(str) for dim in variable.dims[2:]]
        names += [f"{name}[{', '.join(entry)}]" if entry else str(name) for entry in itertools.product(*labels)]
    return names


def _blocks(variable: xr.Variable) -> Iterator[np.ndarray]:
    """A variable's scalars, a few at a time, since it may be in a file and larger than memory."""
    if variable.size <= _BLOCK or variable.ndim == 2:
        if variable.size:
            yield variable.values.reshape(*variable.shape[:2], -1).astype(float, order="C")
        return
    step = _BLOCK * variable.shape[2] // variable.size
    for start in range(0, variable.shape[2], step or 1):
        yield from _blocks(variable[:, :, slice(start, start + step) if step else start])


def parameter_table(posterior: xr.Dataset, superchains: int = 0) -> pd.DataFrame:
    parts = [_described(block, superchains) for variable in posterior.values() for block in _blocks(variable.variable)]
    return pd.concat(parts).set_axis(pd.Index(_names(posterior), name="parameter"))


def _described(draws: np.ndarray, superchains: int) -> pd.DataFrame:
    quantiles = dict(zip(("q5", "median", "q95"), np.quantile(draws, [0.05, 0.5, 0.95], axis=(0, 1)), strict=True))
    columns = {"mean": draws.mean(axis=(0, 1)), "sd": draws.std(axis=(0, 1)), **quantiles}
    return pd.DataFrame(columns | convergence(draws, superchains))


def highest_density(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the shortest interval that holds `level` of each column of `(draw, parameter)`."""
    ordered, width = np.sort(draws, axis=0), int(level * len(draws))
    first, columns = (ordered[width:] - ordered[: len(draws) - width]).argmin(axis=0), np.arange(draws.shape[1])
    return ordered[first, columns], ordered[first + width, columns]


def warnings_text(warnings: Sequence[str]) -> str:
    return "".join(textwrap.fill(f"Warning: {text}", 100, subsequent_indent="  ") + "\n" for text in warnings)


def warnings_html(warnings: Sequence[str]) -> str:
    style = "border-left:4px solid #d55e00;padding-left:.6em"
    return "".join(f'<p style="{style}"><b>Warning.</b> {html.escape(text)}</p>' for text in warnings)


class Summary(pd.DataFrame):
    """A DataFrame that prints its fit's warnings first. Anything selected from it is a plain DataFrame."""

    _metadata = ["warnings"]
    warnings: Sequence[str] = ()

    def __repr__(self) -> str:
        return warnings_text(self.warnings) + repr(pd.DataFrame(self))

    def _repr_html_(self) -> str:
        return warnings_html(self.warnings) + (pd.DataFrame(self)._repr_html_() or "")


def quantiles_of(draws: xr.DataArray, levels: Sequence[float], skipna: bool) -> xr.DataArray:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        return draws.quantile(levels, ("chain", "draw"), skipna=skipna)


def bands(draws: xr.DataArray, level: float, skipna: bool = False) -> xr.DataArray:
    """The lower end, median and upper end of central intervals, along a new dimension `band`."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"A band's probability lies between 0 and 1, such as 0.68, not {level!r}.")
    quantiles = quantiles_of(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], skipna or MET in draws.coords)
    return quantiles.rename(quantile="band").assign_coords(band=["lower", "median", "upper"])
