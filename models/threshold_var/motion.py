"""The law of motion: a VAR whose regime follows its own past, with volatility in its errors and its mean.

Its parameters come from the model's observed site, so it follows any edit that keeps that form: other
priors, a fixed threshold or delay, zero restrictions, variances that switch.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from macrozoo.kernels import Autoregression
from macrozoo.kernels.sampling.scalar import first_true
from macrozoo.kernels.statespace.function import EXOGENOUS, SERIES
from macrozoo.kernels.statespace.generalised_irf import FREE, Dynamics
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.threshold_var.course import ThresholdStateSpace
from macrozoo.record.motion import EVIDENCE, STATE_SPACE_USES, LawOfMotion, Timeline, other_evidence
from macrozoo.record.names import OBSERVED, PATH, UNCERTAINTY, VOLATILITY

SIGNAL = "signal"

_BURN_IN = 100
_ASSUMPTIONS = {
    "family": "its errors are not multivariate normal, with a row of 'y' for each period",
    "volatility": f"{VOLATILITY!r} is not an Autoregression that starts volatility_lags before the sample",
    "signal": f"it lacks the argument history, or the deterministic site {SIGNAL!r}",
    "data": "what 'y' observes is not the data as given",
    "regime": "the regime is not set by one delayed value of the threshold variable against one threshold",
    "mean": "the mean of 'y' is not the same linear function of x and log-volatility in every period of a regime",
    "covariance": "the covariance of 'y' is not one matrix for each regime, times exp(log-volatility)",
}


class State(NamedTuple):
    recent: Array  # (lag, variable), newest first, back to the longest lag or delay
    volatility: Array  # its last volatility_lags + 1 values, newest first
    exogenous: Array  # their values in the coming period


def step(
    column: int, parameters: Values, state: State, key: Array, impulse: Array, forced: Array
) -> tuple[State, tuple[Array, Array]]:
    """The next state, and the period's observation and regime. `impulse` is added to (η, e)."""
    coefs, n = parameters["coefs"], state.recent.shape[1]
    root = parameters["impact" if "impact" in parameters else "root"]
    shocks = jax.random.normal(key, (n + 1,)) + impulse
    h = parameters["persistence"] * state.volatility[0] + parameters["volatility_sd"] * shocks[0]
    volatility = jnp.concatenate([h[None], state.volatility[:-1]])
    stress = state.recent[parameters["delay"] - 1, column] > parameters["threshold"]
    regime = jnp.where(forced == FREE, stress.astype(int), forced)
    lagged = state.recent.ravel()[: coefs.shape[-1] - len(state.exogenous) - len(volatility) - 1]
    inputs = jnp.concatenate([jnp.ones(1), lagged, state.exogenous, volatility, jnp.exp(h / 2) * shocks[1:]])
    calm, stressed = jnp.concatenate([coefs, root], axis=-1) @ inputs
    y = jnp.where(regime == 0, calm, stressed)
    return State(jnp.concatenate([y[None], state.recent[:-1]]), volatility, state.exogenous), (y, regime)


class ThresholdVAR(LawOfMotion):
    assumptions = _ASSUMPTIONS
    needs = dict.fromkeys(
        ("responses", "generalised responses", "simulation", "durations", *STATE_SPACE_USES), tuple(_ASSUMPTIONS)
    )
    filter_draws = 400
    dims = {
        "coefs": ("regime", "variable", "regressor"),
        "root": ("regime", "variable", "variable_2"),
        VOLATILITY: ("volatility_time",),
        **dict.fromkeys(("threshold", "delay", "persistence", "volatility_sd", "lags"), ()),
    }

    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        x, history, extra = jnp.asarray(arguments["x"]), jnp.asarray(arguments["history"]), arguments["volatility_lags"]
        (periods, n), site, prior = arguments["y"].shape, point.sites[OBSERVED], point.sites.get(VOLATILITY)
        broken = {
            "family": type(site.family) is not dist.MultivariateNormal or jnp.shape(site.value) != (periods, n),
            "volatility": prior is None
            or type(prior.fn) is not Autoregression
            or prior.fn.shape() != (periods + extra,),
            "signal": "history" not in point.kwargs or SIGNAL not in point.deterministic,
        }
        if prior is None or any(broken.values()):
            return {}, {assumption: jnp.asarray(flag, float) for assumption, flag in broken.items()}

        def given(**changed: Array) -> Point:
            return replace(point, kwargs={name: changed.get(name, value) for name, value in point.kwargs.items()})

        def within(signal: Array) -> tuple[Array, Array]:
            def last_period(row: Array) -> tuple[Array, Array]:
                held = given(history=jnp.full(history.shape, signal), x=x.at[-1].set(row[: x.shape[1]]))
                path = jnp.concatenate([jnp.zeros(periods - 1), row[x.shape[1] :][::-1]])
                family = held.at({VOLATILITY: path}).sites[OBSERVED].family
                root = jnp.broadcast_to(family.scale_tril, (periods, n, n))[-1]
                return jnp.broadcast_to(family.loc, (periods, n))[-1], root

            row = jnp.concatenate([x[-1], jnp.zeros(extra + 1)])
            coefs, (mean, root) = jax.jacrev(lambda r: last_period(r)[0])(row), last_period(row)
            return coefs.at[:, 0].add(mean - coefs @ row), root

        def stressed(signal: Array) -> Array:
            return given(history=jnp.full(history.shape, signal)).deterministic[PATH][-1] > 0

        coefs, root = jax.vmap(within)(jnp.array([-jnp.inf, jnp.inf]))
        threshold = jnp.nextafter(first_true(stressed, -jnp.inf, jnp.inf), -jnp.inf)
        numbered = jnp.broadcast_to(1.0 + jnp.arange(history.shape[1]), history.shape)
        reading = given(history=numbered).deterministic[SIGNAL][-1]
        delay = jnp.round(reading).astype(int)

        path, regime = prior.value, (history[:, delay - 1] > threshold).astype(int)
        design = jnp.column_stack([x, *(path[extra - lag :][:periods] for lag in range(extra + 1))])
        errors = root[regime] * jnp.exp(path[extra:] / 2)[:, None, None]
        terms, sd = coefs[regime] * design[:, None, :], jnp.linalg.norm(errors, axis=-1)
        other = (regime != point.deterministic[PATH]) | (history[:, delay - 1] != point.deterministic[SIGNAL])
        violations = {
            "volatility": jnp.any(prior.weight != 1).astype(float),
            "data": jnp.any(site.value != arguments["y"]).astype(float),
            EVIDENCE: other_evidence(point, (VOLATILITY,)),
            "regime": other.any() + jnp.abs(reading - delay),
            "mean": (jnp.abs(site.family.loc - terms.sum(axis=-1)) / (sd + jnp.abs(terms).sum(axis=-1))).max(),
            "covariance": (jnp.abs(site.family.scale_tril - errors) / sd[..., None]).max(),
        }
        parameters = {"coefs": coefs, "root": root, "threshold": threshold, "delay": delay, VOLATILITY: path}
        parameters.update(persistence=prior.fn.persistence, volatility_sd=prior.fn.scale)
        return {**parameters, "lags": jnp.array(arguments["lags"])}, violations

    def shocks(self, variables: list[str], sizes: Mapping[Any, int], identified: list[str] | None) -> list[str]:
        return [UNCERTAINTY, *(identified or variables)]

    def state_spaces(self, parameters: Values, timeline: Timeline, rng: np.random.Generator) -> list[StateSpace]:
        return [ThresholdStateSpace(parameters, timeline)]

    def derived(self, parameters: Values) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return {"covariance": (self.dims["root"], parameters["root"] @ parameters["root"].mT)}

    def dynamics(self, series: np.ndarray, names: list[str], tables: Values, options: Mapping[str, Any]) -> Dynamics:
        presample, extra = max(options["lags"], options["max_delay"]), options["volatility_lags"]
        exogenous = tables.get(EXOGENOUS, series[:, :0])[presample:]

        def start(parameters: Values, date: Array, regime: Array) -> State:
            """Exogenous series stay as they were on the starting date."""
            # The state's oldest volatility drops out in the first step, unless it is the only one.
            path = jnp.concatenate([parameters["persistence"] * parameters[VOLATILITY][:1], parameters[VOLATILITY]])
            recent = lax.dynamic_slice_in_dim(parameters.get(SERIES, series), date, presample)
            return State(
                recent[::-1], lax.dynamic_slice_in_dim(path, date, extra + 1)[::-1], jnp.asarray(exogenous)[date]
            )

        return Dynamics(start, partial(step, names.index(options["threshold"])))

    def simulate(self, parameters: Values, arguments: Mapping[str, Any], key: Array) -> tuple[Array, Values]:
        (periods, n), extra = arguments["y"].shape, arguments["volatility_lags"]
        presample = max(arguments["lags"], arguments["max_delay"])
        early = _BURN_IN + presample + extra
        exogenous = jnp.pad(jnp.asarray(arguments["x"])[:, 1 + n * arguments["lags"] :], ((early, 0), (0, 0)), "edge")

        def advance(state: State, row: tuple[Array, Array]) -> tuple[State, tuple[Array, ...]]:
            state, step_key = state._replace(exogenous=row[0]), row[1]
            moved = step(arguments["threshold_column"], parameters, state, step_key, jnp.zeros(n + 1), jnp.array(FREE))
            return moved[0], (*moved[1], moved[0].volatility[0])

        start = State(jnp.zeros((presample, n)), jnp.zeros(extra + 1), exogenous[0])
        y, regime, h = lax.scan(advance, start, (exogenous, jax.random.split(key, early + periods)))[1]
        return y[-presample - periods :], {PATH: regime[-periods:], VOLATILITY: h[-extra - periods :]}
