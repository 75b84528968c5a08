"""The law of motion: a switching regression for each series, on its own past and on indicators that are given.

Its parameters are read from the model's observed site and its chains, and put back in the data's units.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from macrozoo.kernels import MarkovChain
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.sampling.draws import student_weight
from macrozoo.kernels.statespace.linear import is_stable
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.panel_ms_midas.course import MidasStateSpace
from macrozoo.models.panel_ms_midas.indicators import by_unit
from macrozoo.record.motion import EVIDENCE, NONLINEAR, STATE_SPACE_USES, LawOfMotion, Timeline, other_evidence
from macrozoo.record.names import MIXING, OBSERVED, PATH

_BURN_IN = 50
_SCENARIOS = "Compare forecasts under two paths of the indicators, or see their part in fit.decomposition()."

_ASSUMPTIONS = {
    "family": "its errors are not normal or Student-t, with an entry of 'y' for each series and period",
    "data": "what 'y' observes is not the data as given",
    "mean": "the mean of 'y' is not the same linear function of a series' x and z in every period of its regime",
    "scale": "the scale of 'y' is not the same in every period of a series' regime",
    "weights": f"{MIXING!r} does not make the errors Student-t with fixed degrees of freedom",
    "chains": "the regimes are not a MarkovChain with one transition matrix for each unit",
}
_NEEDS = {
    "responses": ("family", "data", "mean"),
    **dict.fromkeys(("simulation", *STATE_SPACE_USES), tuple(_ASSUMPTIONS)),
    "durations": ("chains",),
}


class PanelMidas(LawOfMotion):
    assumptions = _ASSUMPTIONS
    needs = _NEEDS
    dims = {
        "coefs": ("equation", "regime", "regressor"),
        "effect": ("equation", "regime", "indicator"),
        "error_sd": ("equation", "regime"),
        "df": ("equation", "regime"),
        "transition": ("unit", "regime", "next_regime"),
        "initial": ("unit", "regime"),
        "lags": (),
    }

    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        parameters, violations = _read_chains(point)
        parameters["lags"], site = jnp.array(arguments["lags"]), point.sites[OBSERVED]
        if type(site.family) not in (dist.Normal, dist.StudentT) or jnp.shape(site.value) != arguments["y"].shape:
            return parameters, {**violations, "family": jnp.ones(())}
        found, violated = _read_regressions(point, arguments)
        parameters.update(in_own_units(found, arguments))
        violations[EVIDENCE] = other_evidence(point, (PATH, MIXING), arguments["observed"])
        return parameters, {**violations, **violated, "data": jnp.any(site.value != arguments["y"]).astype(float)}

    def fault(self, violations: Mapping[str, float], use: str) -> str | None:
        """Effects rest on the sample's means alone."""
        return super().fault({**violations, NONLINEAR: 0} if use == "responses" else violations, use)

    def require(self, violations: Mapping[str, float], use: str) -> None:
        if use == "responses" and (fault := self.fault(violations, use)):
            raise NotApplicable(f"The indicators have no one effect in each regime: {fault}. {_SCENARIOS}")
        super().require(violations, use)

    def companions(self, variables: int, units: int, lags: int, options: Mapping[str, Any]) -> tuple[int, int]:
        return units * variables, lags

    def state_spaces(self, parameters: Values, timeline: Timeline, rng: np.random.Generator) -> list[StateSpace]:
        # The sample starts with the first complete row, which may be long after the data do.
        lags = timeline.options["lags"]
        timeline = timeline._replace(series=timeline.series[timeline.presample - lags :], presample=lags)
        return [MidasStateSpace(parameters, timeline, *each) for each in enumerate(by_unit(timeline, rng))]

    def derived(self, parameters: Values) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        found = {name: (self.dims[name], parameters[name]) for name in ("effect", "coefs")}
        sd = parameters["error_sd"]
        if not np.isnan(sd).any():
            found["error_sd"] = (
                (("equation",), sd[..., 0]) if (sd == sd[..., :1]).all() else (self.dims["error_sd"], sd)
            )
        return found

    def is_stable(self, parameters: Values) -> np.ndarray:
        if "root" in parameters:  # They were read from an edited function.
            return super().is_stable(parameters)
        lagged = parameters["coefs"][..., None, 1 : 1 + int(np.max(parameters["lags"]))]
        return np.asarray(is_stable(lagged).all(axis=(1, 2))) if lagged.size else np.ones(len(lagged), bool)

    def simulate(self, parameters: Values, arguments: Mapping[str, Any], key: Array) -> tuple[Array, Values]:
        """Before the sample, indicators stand at their means."""
        (series, periods), lags = arguments["y"].shape, arguments["lags"]
        path_key, normal_key, mixing_key = jax.random.split(key, 3)
        path = MarkovChain(parameters["transition"], periods, parameters["initial"]).sample(path_key)
        before = ((0, 0), (_BURN_IN + lags, 0))
        dated = np.arange(series)[:, None], jnp.pad(path, before, mode="edge")[arguments["unit"]]
        z = np.pad(arguments["z"], (*before, (0, 0), (0, 0))) * arguments["indicator_scale"][:, None, :, None]
        z = (z + arguments["indicator_location"][:, None, :, None]).reshape(*z.shape[:2], -1)
        coefs, mixing = parameters["coefs"][dated], student_weight(mixing_key, parameters["df"][dated])
        impulses = parameters["error_sd"][dated] * jax.random.normal(normal_key, mixing.shape) / jnp.sqrt(mixing)
        impulses += coefs[..., 0] + (coefs[..., 1 + lags :] * z).sum(axis=-1)

        def step(recent: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            y = inputs[0] + (inputs[1] * recent).sum(axis=-1)
            return jnp.column_stack([y, recent])[:, :lags], y

        y = lax.scan(step, jnp.zeros((series, lags)), (impulses.T, coefs[..., 1 : 1 + lags].swapaxes(0, 1)))[1]
        return y[_BURN_IN:].reshape(-1, series // arguments["units"]), {PATH: path}


def in_own_units(found: Values, arguments: Mapping[str, Any]) -> Values:
    """From standardised regressions, each with axes (series, regime, ...)."""
    location, scale = arguments["location"][:, None], arguments["scale"][:, None]
    slopes = found["z"] * (scale / arguments["indicator_scale"])[:, None, :, None]
    intercept = location * (1 - found["x"].sum(axis=-1)) + scale * found["intercept"]
    intercept -= (slopes.sum(axis=-1) * arguments["indicator_location"][:, None]).sum(axis=-1)
    coefs = jnp.dstack([intercept, found["x"], slopes.reshape(*intercept.shape, -1)])
    return {"coefs": coefs, "effect": slopes.sum(axis=-1), "error_sd": scale * found["scale"], "df": found["df"]}


def one_regime(arguments: Mapping[str, Any], draws: int, rng: np.random.Generator) -> Values:
    """Each standardised series' own regression, under a conjugate prior: coefficients N(0, σ²), σ² ~ IG(2, 1)."""
    y, x, z, seen = (arguments[name] for name in ("y", "x", "z", "observed"))
    design = np.dstack([seen, x, z.reshape(*y.shape, -1)])
    covariance = np.linalg.inv(design.mT @ design + np.eye(design.shape[-1]))
    mean = covariance @ design.mT @ y[..., None]
    rate = 1 + (y * (y - (design @ mean)[..., 0])).sum(axis=1) / 2
    sd = np.sqrt(rate[:, None] / rng.standard_gamma(2 + seen.sum(axis=1)[:, None] / 2, (len(y), draws)))
    noise = np.linalg.cholesky(covariance) @ rng.standard_normal((*mean.shape[:2], draws))
    coefs = (mean + sd[:, None] * noise).mT
    own, slopes = np.split(coefs[..., 1:], [x.shape[-1]], axis=-1)
    found = {"intercept": coefs[..., 0], "x": own, "z": slopes.reshape(*sd.shape, *z.shape[2:]), "scale": sd}
    # The draws stood in the regimes' place.
    every = in_own_units({**found, "df": np.full(sd.shape, np.inf)}, arguments)
    chain = {
        "transition": np.ones((draws, arguments["units"], 1, 1)),
        "initial": np.ones((draws, arguments["units"], 1)),
    }
    return {**chain, **{name: np.asarray(values).swapaxes(0, 1)[:, :, None] for name, values in every.items()}}


def _read_chains(point: Point) -> tuple[Values, Values]:
    chain, units = point.sites[PATH].family, len(point.values[PATH])
    if type(chain) is not MarkovChain or chain.time_varying:
        return {}, {"chains": jnp.ones(())}
    initial = jnp.broadcast_to(chain.initial, (units, chain.regimes))
    return {"transition": chain.moves((units,))[:, 0], "initial": initial}, {}


def _read_regressions(point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
    """Each series' and regime's parameters, in the model function's units, and the violations at its paths."""
    given, path, shape = {k: jnp.asarray(arguments[k]) for k in "xz"}, point.values[PATH], arguments["y"].shape
    prior = point.sites[MIXING].family if MIXING in point.values else None
    mixed = type(prior) is dist.Gamma and point.values[MIXING].shape == shape

    def moments(at: Point) -> list[Array]:
        family = at.sites[OBSERVED].family
        df = 2 * at.sites[MIXING].family.concentration if mixed else getattr(family, "df", jnp.inf)
        return [jnp.broadcast_to(jnp.asarray(part, float), shape) for part in (family.loc, family.scale, df)]

    def within(regime: Array) -> Values:
        held = point.at({PATH: jnp.full(path.shape, regime), **({MIXING: jnp.ones(shape)} if mixed else {})})

        def last_means(rows: Values) -> Array:
            changed = {name: given[name].at[:, -1].set(rows[name]) for name in given if name in held.kwargs}
            return moments(replace(held, kwargs={**held.kwargs, **changed}))[0][:, -1].sum()

        slopes, (mean, scale, df) = jax.grad(last_means)({k: v[:, -1] for k, v in given.items()}), moments(held)
        explained = sum((slopes[k] * v[:, -1]).sum(axis=tuple(range(1, v.ndim - 1))) for k, v in given.items())
        return {**slopes, "intercept": mean[:, -1] - explained, "scale": scale[:, -1], "df": df[:, -1]}

    found = jax.vmap(within, out_axes=1)(jnp.arange(point.sites[PATH].family.regimes))
    (mean, scale, df), dated = moments(point), (np.arange(shape[0])[:, None], path[arguments["unit"]])
    linear = jnp.einsum("nkl,ntl->nkt", found["x"], given["x"]) + jnp.einsum("nkil,ntil->nkt", found["z"], given["z"])
    linear = (linear + found["intercept"][..., None])[(*dated, np.arange(shape[1]))]
    other, seen = df != found["df"][dated], arguments["observed"]
    if prior is not None and mixed:
        scale = scale * jnp.sqrt(point.values[MIXING])
        other |= (prior.rate != prior.concentration) | hasattr(point.sites[OBSERVED].family, "df")
    violations = {
        "mean": jnp.where(seen, jnp.abs(mean - linear) / (1 + jnp.abs(mean)), 0).max(),
        "scale": jnp.abs(scale / found["scale"][dated] - 1).max(),
        "weights": other.any().astype(float),
    }
    # Effects do not rest on the scale, so one that varies is left out and does not refuse them.
    return {**found, "scale": jnp.where(violations["scale"] < 1e-7, found["scale"], jnp.nan)}, violations
