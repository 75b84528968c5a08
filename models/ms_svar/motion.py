"""The law of motion: a VAR with its own coefficients and error scale in each regime.

Its parameters come from the model's observed site and not from named sites, so it follows any edit that
keeps that form: an LKJ prior, zero restrictions, switching coefficients, Student-t errors.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from macrozoo.kernels import MarkovChain
from macrozoo.kernels.sampling.draws import student_weight
from macrozoo.kernels.sampling.hmm import invert_cdf
from macrozoo.kernels.statespace.function import SERIES
from macrozoo.kernels.statespace.generalised_irf import FREE, Dynamics
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.ms_svar.course import SwitchingStateSpace
from macrozoo.record.motion import EVIDENCE, STATE_SPACE_USES, LawOfMotion, Timeline, other_evidence
from macrozoo.record.names import MIXING, OBSERVED, PATH

_BURN_IN = 100

_ASSUMPTIONS = {
    "family": "its errors are neither normal nor Student-t, with a row of 'y' for each period",
    "data": "what 'y' observes is not the data as given",
    "mean": "the mean of 'y' is not the same linear function of x in every period of a regime",
    "covariance": "the covariance of 'y' is not the same in every period of a regime",
    "transition": "its transition probabilities change over time",
    "density": "its errors are not jointly normal or jointly Student-t within a regime",
}
_NEEDS = {
    "responses": ("family", "data", "mean", "covariance"),
    **dict.fromkeys(("simulation", "generalised responses", *STATE_SPACE_USES), tuple(_ASSUMPTIONS)),
    "durations": ("transition",),
}


class State(NamedTuple):
    recent: Array  # (lag, variable), newest first
    probabilities: Array  # of each regime in the coming period


def step(
    parameters: Values, state: State, exogenous: Array, key: Array, impulse: Array | None = None, forced: Any = FREE
) -> tuple[State, tuple[Array, Array]]:
    """The next state, and the period's observation and regime. `impulse` needs the shocks' "impact" as a parameter."""
    regime_key, normal_key, mixing_key = jax.random.split(key, 3)
    regime = jnp.where(forced == FREE, invert_cdf(state.probabilities, jax.random.uniform(regime_key)), forced)
    mixing = student_weight(mixing_key, parameters["df"][regime])
    error = parameters["root"][regime] @ jax.random.normal(normal_key, state.recent.shape[1:]) / jnp.sqrt(mixing)
    x = jnp.concatenate([jnp.ones(1), state.recent.ravel(), exogenous])
    y = parameters["coefs"][regime] @ x + error + (0 if impulse is None else parameters["impact"][regime] @ impulse)
    return State(jnp.concatenate([y[None], state.recent[:-1]]), parameters["transition"][regime]), (y, regime)


def lag_coefs(parameters: Values) -> np.ndarray:
    coefs = parameters["coefs"]
    return coefs[..., 1 : 1 + coefs.shape[-2] * int(np.max(parameters["lags"]))]


class SwitchingVAR(LawOfMotion):
    assumptions = _ASSUMPTIONS
    needs = _NEEDS
    dims = {
        "coefs": ("regime", "variable", "regressor"),
        "root": ("regime", "variable", "variable_2"),
        "df": ("regime",),
        "transition": ("regime", "next_regime"),
        "initial": ("regime",),
        "lags": (),
    }

    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        x, (periods, n) = jnp.asarray(arguments["x"]), arguments["y"].shape
        chain = point.sites[PATH].family if PATH in point.values else MarkovChain(jnp.ones((1, 1)), periods)
        moves = chain.moves(())
        parameters = {"transition": moves[0], "initial": chain.initial, "lags": jnp.array(arguments["lags"])}
        violations = {"transition": jnp.abs(moves - moves[0]).max()}
        if not _is_readable(point, periods, n):
            return parameters, {**violations, "family": jnp.ones(())}
        violations["data"] = jnp.any(point.sites[OBSERVED].value != arguments["y"]).astype(float)
        mixed = MIXING in point.values and type(point.sites[MIXING].family) is dist.Gamma
        mixed = mixed and point.values[MIXING].shape == (periods,)

        def within(regime: Array) -> tuple[Values, Values]:
            held = point.at({PATH: jnp.full(periods, regime), **({MIXING: jnp.ones(periods)} if mixed else {})})
            mean, root, df = _errors(held, periods, n)

            def last_mean(row: Array) -> Array:
                kwargs = {**held.kwargs, "x": x.at[-1].set(row)} if "x" in held.kwargs else held.kwargs
                return _errors(replace(held, kwargs=kwargs), periods, n)[0][-1]

            coefs = jax.jacrev(last_mean)(x[-1])
            coefs = coefs.at[:, 0].add(mean[-1] - coefs @ x[-1])
            if mixed:
                df = 2 * jnp.ravel(held.sites[MIXING].family.concentration)[-1]
            sd = jnp.linalg.norm(root[-1], axis=1)
            violated = {
                "mean": (jnp.abs(mean - x @ coefs.T) / (sd + jnp.abs(x) @ jnp.abs(coefs.T))).max(),
                "covariance": (jnp.abs(root - root[-1]) / sd[:, None]).max(),
            }
            return {"coefs": coefs, "root": root[-1], "df": jnp.asarray(df, float)}, violated

        by_regime, violated = jax.vmap(within)(jnp.arange(chain.regimes))
        parameters.update(by_regime)
        violations.update({assumption: violation.max() for assumption, violation in violated.items()})
        violations[EVIDENCE] = other_evidence(point, (PATH, MIXING))
        violations["density"] = _density_violation(point, parameters, x, mixed)
        return parameters, violations

    def state_spaces(self, parameters: Values, timeline: Timeline, rng: np.random.Generator) -> list[StateSpace]:
        return [SwitchingStateSpace(parameters, timeline)]

    def volatility(self, parameters: Values) -> np.ndarray | None:
        if "root" not in parameters:
            return None
        return np.log(np.diagonal(parameters["root"], axis1=-2, axis2=-1)).sum(axis=-1)

    def derived(self, parameters: Values) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return {"covariance": (self.dims["root"], parameters["root"] @ parameters["root"].mT)}

    def dynamics(self, series: np.ndarray, names: list[str], tables: Values, options: Mapping[str, Any]) -> Dynamics:
        lags = options["lags"]
        exogenous = tables.get("exogenous", series[:, :0])[lags:]

        def start(parameters: Values, date: Array, regime: Array) -> tuple[State, Array]:
            recent = lax.dynamic_slice_in_dim(parameters.get(SERIES, series), date, lags)[::-1]
            return State(recent, parameters["transition"][regime]), jnp.asarray(exogenous)[date]

        def advance(parameters: Values, state: tuple[State, Array], key: Array, impulse: Array, forced: Array) -> Any:
            """Exogenous series stay as they were on the starting date."""
            moved, outcome = step(parameters, *state, key, impulse, forced)
            return (moved, state[1]), outcome

        return Dynamics(start, advance)

    def simulate(self, parameters: Values, arguments: Mapping[str, Any], key: Array) -> tuple[Array, Values]:
        lags, n = arguments["lags"], arguments["y"].shape[1]
        exogenous = jnp.asarray(arguments["x"])[:, 1 + n * lags :]

        def run(recent: Array, outside: Array, run_key: Array) -> tuple[State, tuple[Array, Array]]:
            inputs = outside, jax.random.split(run_key, len(outside))
            return lax.scan(
                lambda state, row: step(parameters, state, *row), State(recent, parameters["initial"]), inputs
            )

        early_key, key = jax.random.split(key)
        presample = run(jnp.zeros((lags, n)), jnp.tile(exogenous[0], (_BURN_IN + lags, 1)), early_key)[0].recent
        y, regime = run(presample, exogenous, key)[1]
        return jnp.concatenate([presample[::-1], y]), {PATH: regime}


def _is_readable(point: Point, periods: int, n: int) -> bool:
    site = point.sites[OBSERVED]
    known = (dist.Normal, dist.StudentT, dist.MultivariateNormal, dist.MultivariateStudentT)
    return type(site.family) in known and jnp.shape(site.value) == (periods, n)


def _errors(point: Point, periods: int, n: int) -> tuple[Array, Array, Any]:
    """The observed site's mean and scale factor in each period, and its degrees of freedom in the last."""
    family = point.sites[OBSERVED].family
    root = family.scale_tril if family.event_shape else jnp.asarray(family.scale)[..., None] * jnp.eye(n)
    df = jnp.ravel(getattr(family, "df", jnp.inf))[-1]
    return jnp.broadcast_to(family.loc, (periods, n)), jnp.broadcast_to(root, (periods, n, n)), df


def _density_violation(point: Point, parameters: Values, x: Array, mixed: bool) -> Array:
    """How far the density that `step` draws from is from the model's, at this draw's path and weights."""
    site = point.sites[OBSERVED]
    path = point.values.get(PATH, jnp.zeros(len(x), int))
    mean, root = jnp.einsum("tim,tm->ti", parameters["coefs"][path], x), parameters["root"][path]
    df = parameters["df"][path]
    theirs = site.family.log_prob(site.value).reshape(len(x), -1).sum(axis=1)
    if mixed:
        mixing = point.sites[MIXING]
        ours = dist.MultivariateNormal(mean, scale_tril=root / jnp.sqrt(mixing.value)[:, None, None]).log_prob(
            site.value
        )
        ours += dist.Gamma(df / 2, df / 2).log_prob(mixing.value)
        theirs += mixing.family.log_prob(mixing.value)
    elif hasattr(site.family, "df"):
        ours = dist.MultivariateStudentT(df, mean, root).log_prob(site.value)
    else:
        ours = dist.MultivariateNormal(mean, scale_tril=root).log_prob(site.value)
    return (jnp.abs(ours - theirs) / (1 + jnp.abs(theirs))).max()
