"""The law of motion: a switching VAR for each unit, and chains that pull on one another.

Its parameters are read from the model's observed site and its chains, and put back in the data's units.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from macrozoo.kernels import InteractingChains
from macrozoo.kernels.sampling.draws import student_weight
from macrozoo.kernels.sampling.hmm import invert_cdf
from macrozoo.kernels.statespace.function import EXOGENOUS, SERIES
from macrozoo.kernels.statespace.generalised_irf import FREE, Dynamics
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.panel_ms_var.course import OUTSIDE, PanelStateSpace
from macrozoo.record.motion import EVIDENCE, STATE_SPACE_USES, LawOfMotion, Timeline, other_evidence
from macrozoo.record.names import MIXING, OBSERVED, PATH

_BURN_IN = 100

_ASSUMPTIONS = {
    "family": "its errors are not multivariate normal or Student-t, with a row of 'y' for each unit and period",
    "data": "what 'y' observes is not the data as given",
    "mean": "the mean of 'y' is not the same linear function of a unit's x in every period of its regime",
    "covariance": "the covariance of 'y' is not the same in every period of a unit's regime",
    "weights": f"{MIXING!r} does not make the errors Student-t with fixed degrees of freedom",
    "chains": "the regimes are not InteractingChains",
    "inputs": "the chains do not take group_weights and centred_covariates as given",
}
_NEEDS = {
    "responses": ("family", "data", "mean", "covariance"),
    **dict.fromkeys(("simulation", "generalised responses", *STATE_SPACE_USES), tuple(_ASSUMPTIONS)),
    "durations": ("chains",),
    "interactions": ("chains", "inputs"),
}


class State(NamedTuple):
    recent: Array  # (lag, unit, variable), newest first
    regime: Array  # (unit,)
    age: Array  # periods that each unit has been in it
    date: Array  # whose weights and covariates apply


def chains(parameters: Values, constants: Mapping[str, Any]) -> InteractingChains:
    found = InteractingChains(
        parameters["logits"],
        constants["group_weights"],
        constants.get("centred_covariates"),
        centre=parameters["centre"],
    )
    found.min_duration = parameters["min_duration"]  # `probabilities` takes a traced one.
    return found


def advance(parameters: Values, recent: Array, regime: Array, outside: Array, key: Array, impulse: Any = 0.0) -> Array:
    """The recent observations after one more period in these regimes. `impulse` needs "impact" as a parameter."""
    normal_key, mixing_key = jax.random.split(key)
    (_, units, n), mine = recent.shape, (jnp.arange(len(regime)), regime)
    coefs, mixing = parameters["coefs"][mine], student_weight(mixing_key, parameters["df"][mine])
    noise = jax.random.normal(normal_key, (units, n)) / jnp.sqrt(mixing)[:, None]
    lagged = recent.ravel() if coefs.shape[-1] == 1 + recent.size else recent.swapaxes(0, 1).reshape(units, 1, -1)
    y = coefs[..., 0] + (coefs[..., 1:] * lagged).sum(axis=-1) + (parameters["root"][mine] * noise[:, None]).sum(-1)
    if OUTSIDE in parameters:
        y += (parameters[OUTSIDE][mine] * outside.reshape(-1, 1, outside.shape[-1])).sum(axis=-1)
    if jnp.ndim(impulse):
        y += (parameters["impact"][mine] * impulse.reshape(units, 1, n)).sum(axis=-1)
    return jnp.concatenate([y[None], recent[:-1]])


class PanelSwitchingVAR(LawOfMotion):
    assumptions = _ASSUMPTIONS
    needs = _NEEDS
    filter_draws = 400
    dims = {
        "coefs": ("unit", "regime", "variable", "regressor"),
        "root": ("unit", "regime", "variable", "variable_2"),
        OUTSIDE: ("unit", "regime", "variable", "exogenous_variable"),
        "df": ("unit", "regime"),
        "duration": ("unit", "regime"),
        "logits": ("unit", "regime", "to_regime", "term"),
        **dict.fromkeys(("centre", "min_duration", "lags"), ()),
    }

    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        parameters, violations = _read_chains(point, arguments)
        parameters["lags"] = jnp.array(arguments["lags"])
        site = point.sites[OBSERVED]
        known = dist.MultivariateNormal, dist.MultivariateStudentT
        if type(site.family) not in known or jnp.shape(site.value) != arguments["y"].shape:
            return parameters, {**violations, "family": jnp.ones(())}
        found, violated = _read_regressions(point, arguments)
        slopes = arguments["scale"][:, None, :, None] * found["slopes"] / arguments["x_scale"][:, None, None]
        intercept = arguments["location"][:, None] + arguments["scale"][:, None] * found["intercept"]
        intercept -= (slopes * arguments["x_location"][:, None, None]).sum(axis=-1)
        slopes, outside = jnp.split(slopes, [slopes.shape[-1] - arguments["outside"].shape[-1]], axis=-1)
        parameters["coefs"] = jnp.concatenate([intercept[..., None], slopes], axis=-1)
        parameters |= {OUTSIDE: outside} if outside.size else {}
        parameters.update(root=arguments["scale"][:, None, :, None] * found["root"], df=found["df"])
        violations[EVIDENCE] = other_evidence(point, (PATH, MIXING))
        return parameters, {**violations, **violated, "data": jnp.any(site.value != arguments["y"]).astype(float)}

    def companions(self, variables: int, units: int, lags: int, options: Mapping[str, Any]) -> tuple[int, int]:
        return (1, units * variables * lags) if options.get("cross_lags") is True else (units, variables * lags)

    def state_spaces(self, parameters: Values, timeline: Timeline, rng: np.random.Generator) -> list[StateSpace]:
        return [PanelStateSpace(parameters, timeline)]

    def derived(self, parameters: Values) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return {
            **{name: (self.dims[name], parameters[name]) for name in ("coefs", OUTSIDE) if name in parameters},
            "covariance": (self.dims["root"], parameters["root"] @ parameters["root"].mT),
        }

    def dynamics(self, series: np.ndarray, names: list[str], tables: Values, options: Mapping[str, Any]) -> Dynamics:
        """Every unit starts in one regime, old enough to end. What is given stays as on the starting date."""
        units, outside = len(tables["scale"]), tables.get(EXOGENOUS, series[:, :0])[options["lags"] :]

        def start(parameters: Values, date: Array, regime: Array) -> State:
            rows = parameters.get(SERIES, series).reshape(-1, units, len(names))
            recent = lax.dynamic_slice_in_dim(jnp.asarray(rows), date, options["lags"])[::-1]
            return State(recent, jnp.full(units, regime), jnp.full(units, parameters["min_duration"]), date)

        def step(parameters: Values, state: State, key: Array, impulse: Array, forced: Array) -> Any:
            regime_key, key = jax.random.split(key)
            probabilities = chains(parameters, tables).probabilities(state.date, state.regime, state.age)
            regime = jnp.where(
                forced == FREE, invert_cdf(probabilities, jax.random.uniform(regime_key, (units,))), forced
            )
            recent = advance(parameters, state.recent, regime, jnp.asarray(outside)[state.date], key, impulse)
            age = jnp.where(regime == state.regime, state.age + 1, 1)
            return State(recent, regime, age, state.date), (recent[0].ravel(), regime[0])

        return Dynamics(start, step)

    def simulate(self, parameters: Values, arguments: Mapping[str, Any], key: Array) -> tuple[Array, Values]:
        (units, _, n), lags = arguments["y"].shape, arguments["lags"]
        path_key, key = jax.random.split(key)
        path = chains(parameters, arguments).sample(path_key)
        regimes = jnp.pad(path, ((0, 0), (_BURN_IN + lags, 0)), mode="edge").T
        outside = jnp.pad(jnp.asarray(arguments["outside"]), ((_BURN_IN + lags, 0), (0, 0), (0, 0)), mode="edge")

        def step(recent: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            recent = advance(parameters, recent, *inputs)
            return recent, recent[0]

        y = lax.scan(step, jnp.zeros((lags, units, n)), (regimes, outside, jax.random.split(key, len(regimes))))[1]
        return y[_BURN_IN:].reshape(-1, n), {PATH: path}


def _read_chains(point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
    found, path = point.sites[PATH].family, point.values[PATH]
    if type(found) is not InteractingChains:
        return {}, {"chains": jnp.ones(())}
    leaving = -jnp.expm1(found.log_probabilities(path, found.shares(path), path[:, :-1]))
    inside = jax.nn.one_hot(path[:, :-1], found.regimes, dtype=float, axis=1)
    parameters = {"duration": inside.sum(axis=-1) / (inside * leaving[:, None]).sum(axis=-1)}
    given = (found.weights, arguments["group_weights"]), (found.covariates, arguments["centred_covariates"])
    if any(theirs.shape != ours.shape for theirs, ours in given) or found.centre.ndim:
        return parameters, {"inputs": jnp.ones(())}
    parameters.update(logits=found.logits, centre=found.centre, min_duration=jnp.array(found.min_duration))
    return parameters, {"inputs": jnp.array([(theirs != ours).any() for theirs, ours in given]).any().astype(float)}


def _read_regressions(point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
    """Each unit's and regime's parameters, in the model function's units, and their violations at this draw's path."""
    x, (units, _, n), path = jnp.asarray(arguments["x"]), arguments["y"].shape, point.values[PATH]
    prior = point.sites[MIXING].family if MIXING in point.values else None
    mixed = type(prior) is dist.Gamma and point.values[MIXING].shape == path.shape

    def moments(at: Point) -> tuple[Array, Array]:
        family = at.sites[OBSERVED].family
        return jnp.broadcast_to(family.loc, (*path.shape, n)), jnp.broadcast_to(family.scale_tril, (*path.shape, n, n))

    def degrees(at: Point) -> Array:
        df = 2 * at.sites[MIXING].family.concentration if mixed else getattr(at.sites[OBSERVED].family, "df", jnp.inf)
        return jnp.broadcast_to(jnp.asarray(df, float), path.shape)

    def within(regime: Array) -> Values:
        held = point.at({PATH: jnp.full(path.shape, regime), **({MIXING: jnp.ones(path.shape)} if mixed else {})})

        def last_means(rows: Array) -> Array:
            kwargs = {**held.kwargs, "x": x.at[:, -1].set(rows)} if "x" in held.kwargs else held.kwargs
            return moments(replace(held, kwargs=kwargs))[0][:, -1].sum(axis=0)

        slopes, (mean, root) = jax.jacrev(last_means)(x[:, -1]).swapaxes(0, 1), moments(held)
        intercept = mean[:, -1] - (slopes * x[:, -1:]).sum(axis=-1)
        return {"intercept": intercept, "slopes": slopes, "root": root[:, -1], "df": degrees(held)[:, -1]}

    found = jax.vmap(within, out_axes=1)(jnp.arange(point.sites[PATH].family.regimes))
    dated, (mean, root) = {name: part[jnp.arange(units)[:, None], path] for name, part in found.items()}, moments(point)
    terms, sd = dated["slopes"] * x[:, :, None], jnp.linalg.norm(dated["root"], axis=-1)
    size = sd + jnp.abs(dated["intercept"]) + jnp.abs(terms).sum(axis=-1)
    other = degrees(point) != dated["df"]
    if prior is not None and mixed:
        root = root * jnp.sqrt(point.values[MIXING])[..., None, None]
        other |= (prior.rate != prior.concentration) | hasattr(point.sites[OBSERVED].family, "df")
    return found, {
        "mean": (jnp.abs(mean - dated["intercept"] - terms.sum(axis=-1)) / size).max(),
        "covariance": (jnp.abs(root - dated["root"]) / sd[..., None]).max(),
        "weights": other.any().astype(float),
    }
