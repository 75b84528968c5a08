"""The regression's terms: their names, the basis that restricts an indicator's lags, and what orders regimes."""

from typing import NamedTuple

import numpy as np

from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.memory import require_memory
from macrozoo.models.panel_ms_midas.options import MidasOptions

_CURVED = ("exp_almon", "beta")


class Terms(NamedTuple):
    names: list[str]
    # One name for each coefficient once the basis is undone.
    regressors: list[str]
    family: np.ndarray
    basis: np.ndarray  # (indicator, lag, term)
    ordering: np.ndarray


def lag_basis(options: MidasOptions) -> np.ndarray:
    """(lag, term). Its columns are orthonormal and span equal weights, so the summed effect keeps one prior."""
    count, kind = options.indicator_lags, options.lag_weights
    fewest = {"almon": options.degree + 1, **dict.fromkeys(_CURVED, 3)}.get(kind, 1)
    if count < fewest:
        raise InputError(
            f"lag_weights={kind!r} has {fewest} parameters, and indicator_lags={count} is fewer. Ask for more lags, "
            "or for lag_weights='unrestricted'."
        )
    if kind == "almon":
        basis, triangle = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), options.degree))
        return basis * np.sign(np.diag(triangle))
    steps = np.arange(count) // {"unrestricted": 1, "step": options.step}.get(kind, count)
    basis = 1.0 * (steps[:, None] == np.unique(steps))
    return basis / np.linalg.norm(basis, axis=0)


def terms(indicators: list[str], options: MidasOptions) -> Terms:
    for name, kind in (("step", "step"), ("degree", "almon")):
        if getattr(options, name) != MidasOptions.model_fields[name].default and options.lag_weights != kind:
            raise InputError(f"Option {name!r} would have no effect. Add lag_weights={kind!r}, or leave it out.")
    if options.lag_weights == "unrestricted":
        count = len(indicators) * options.indicator_lags
        require_memory(f"{count:,} lags of indicators", 16 * count**2, "Use fewer, or restrict them by lag_weights.")
    basis, own = lag_basis(options), ["intercept", *(f"own lag {lag + 1}" for lag in range(options.lags))]
    lagged = {name: [f"{name}({-options.skip - lag})" for lag in range(len(basis))] for name in indicators}
    regressors = [*own, *(lag for lags in lagged.values() for lag in lags)]
    numbered = [f"{name} term {number + 1}" for name in indicators for number in range(basis.shape[1])]
    names = regressors if options.lag_weights == "unrestricted" else [*own, *numbered]

    choices = dict(zip(own, np.eye(len(names)), strict=False))
    for name, place in zip(indicators, np.eye(len(indicators)), strict=True):
        rows = np.pad(np.kron(place, basis), ((0, 0), (len(own), 0)))
        if name in own or name in regressors:
            raise InputError(f"The indicator {name!r} has the name of one of the model's regressors. Rename it.")
        choices[name] = rows.sum(axis=0)
        choices.update({} if options.lag_weights in _CURVED else zip(lagged[name], rows, strict=True))
    if options.order_by not in choices:
        raise unknown("coefficient in order_by:", options.order_by, choices)
    if options.order_by != "intercept" and options.preset == "anchored":
        raise InputError(
            "The anchored prior tells regimes apart by their intercepts. With order_by, add preset='diffuse'."
        )
    family = np.repeat([0, 1, 2], [1, options.lags, len(numbered)])
    return Terms(names, regressors, family, np.stack([basis] * len(indicators)), choices[options.order_by])
