"""The law of motion: every unit's drifting VAR, tied to the others' by the weights. All is in standardised units.

Coefficients' paths are too large to keep. The parameters here are enough to draw them again.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from macrozoo.kernels import RandomWalk
from macrozoo.kernels.statespace.linear import is_stable, stacked_lags
from macrozoo.kernels.statespace.system import StateSpace
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.models.tvp_gvar.course import GlobalStateSpace
from macrozoo.models.tvp_gvar.data import foreign_of, links
from macrozoo.record.motion import DRAWS_ALONE, EVIDENCE, STATE_SPACE_USES, LawOfMotion, Timeline, other_evidence
from macrozoo.record.names import OBSERVED, UNCERTAINTY, VOLATILITY

_BURN_IN = 50

_ASSUMPTIONS = {
    "sites": "it lacks one of the sites constant, impact, loadings, factors and log_volatility, in its usual shape",
    "family": "'y' is not a Normal site that observes the data as given, with at most a mask and one scale",
    "mean": "the mean of 'y' is not the one that constant, drift, walk, impact, loadings and factors give",
    "walks": "'walk' is not a RandomWalk of unit steps on which only 'y' depends",
    "factors": "the factors are not normal with log variance log_volatility, a RandomWalk",
    "volatility": "the variance of 'y' is not floor + exp(volatility_level + volatility_scale * a standard RandomWalk)",
}
_NEEDS = {
    "responses": tuple(_ASSUMPTIONS)[:-1],
    **dict.fromkeys(("simulation", *STATE_SPACE_USES), tuple(_ASSUMPTIONS)),
}


class GlobalVAR(LawOfMotion):
    assumptions = _ASSUMPTIONS
    needs = _NEEDS
    most_draws = 400
    free_level = True
    cure = DRAWS_ALONE
    dims = {
        **dict.fromkeys(("coefs", "drift"), ("unit", "variable", "term")),
        **dict.fromkeys(("log_variance", "used"), ("unit", "variable", "time")),
        **dict.fromkeys(("scale", "volatility_level", "volatility_scale"), ("unit", "variable")),
        **dict.fromkeys(("power", "step_sd", "first_sd", "lags", "outside"), ()),
        "loadings": ("unit", "variable", "factor"),
        "factors": ("time", "factor"),
        VOLATILITY: ("time",),
    }

    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        y, x, sites = arguments["y"], jnp.asarray(arguments["x"]), point.sites
        known = {**{name: site.value for name, site in sites.items()}, **point.deterministic}
        rows, (periods, terms), failed = y.shape[:2], x.shape[1:], jnp.ones(())
        count = jnp.shape(known.get("factors", 0))[1:]
        shapes = {"constant": (*rows, terms), "impact": rows, "loadings": rows + count, "factors": (periods, *count)}
        if any(jnp.shape(known.get(k, 0)) != shape for k, shape in {**shapes, VOLATILITY: (periods,)}.items()):
            return {}, {"sites": failed}
        site, h, drifts = sites[OBSERVED], known[VOLATILITY], "walk" in known and "drift" in known
        if type(site.family) is not dist.Normal or site.weight.shape != y.shape:
            return {}, {"family": failed}
        drift, walk = (
            (known["drift"], known["walk"]) if drifts else (jnp.zeros((*rows, 0)), jnp.zeros((*rows, 0, periods)))
        )
        if drift.shape[:-1] != rows or walk.shape != (*drift.shape, periods) or drift.shape[-1] > terms + 1:
            return {}, {"mean": failed}

        design = jnp.dstack([x, jnp.tile(h, (len(x), 1))]).mT
        coefs, used = jnp.dstack([known["constant"], known["impact"]]), site.weight > 0
        mean = coefs @ design + known["loadings"] @ known["factors"].T
        mean += (drift[..., None] * walk * design[:, None, : drift.shape[-1]]).sum(axis=2)
        parameters = {
            "coefs": coefs,
            "drift": jnp.pad(drift, ((0, 0), (0, 0), (0, terms + 1 - drift.shape[-1]))),
            "log_variance": jnp.broadcast_to(2 * jnp.log(site.family.scale), y.shape),
            "used": used,
            "power": site.weight.max(),
            "scale": jnp.asarray(arguments["scale"]),
            "lags": jnp.array(arguments["lags"]),
            **({"outside": jnp.array(outside)} if (outside := terms - _lagged(arguments, rows[1])) else {}),
            **{name: known[name] for name in ("loadings", "factors", VOLATILITY)},
        }
        violations = {
            "family": ((site.value != y) | (used & (site.weight != site.weight.max()))).any().astype(float),
            "mean": (jnp.abs(site.family.loc - mean) / (1 + jnp.abs(mean))).max(),
            "walks": _unit_steps(point, "walk") if drifts else 0 * failed,
            EVIDENCE: other_evidence(point, (), arguments["observed"]),
            "factors": failed,
            "volatility": failed,
        }
        families = [type(sites[name].family) if name in sites else None for name in ("factors", VOLATILITY)]
        if families == [dist.Normal, RandomWalk]:
            common, path = sites["factors"].family, sites[VOLATILITY].family
            violations["factors"] = (jnp.abs(2 * jnp.log(common.scale) - h[:, None]) + jnp.abs(common.loc)).max()
            parameters.update(step_sd=path.scale, first_sd=path.first_scale)
        own = {name: known.get(name, 0) for name in ("volatility_level", "volatility_scale")}
        if [*map(jnp.shape, own.values()), jnp.shape(known.get("volatility_walk", 0))] == [rows, rows, y.shape]:
            level, scale = (value[..., None] for value in own.values())
            gap = jnp.abs(
                _floored(level + scale * known["volatility_walk"], arguments) - parameters["log_variance"]
            ).max()
            violations["volatility"] = gap + _unit_steps(point, "volatility_walk")
            parameters.update(own)
        return parameters, violations

    def shocks(self, variables: list[str], sizes: Mapping[Any, int], identified: list[str] | None) -> list[str]:
        return [UNCERTAINTY, *(identified or self.factors(sizes))]

    def factors(self, sizes: Mapping[Any, int]) -> list[str]:
        return [f"factor {k + 1}" for k in range(sizes.get("factor", 0))]

    def companions(self, variables: int, units: int, lags: int, options: Mapping[str, Any]) -> tuple[int, int]:
        return 1, units * variables * lags

    def state_spaces(self, parameters: Values, timeline: Timeline, rng: np.random.Generator) -> list[StateSpace]:
        return [GlobalStateSpace(parameters, timeline)]

    def derived(self, parameters: Values) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Uncertainty's level trades off against intercepts and loadings, so those are given at its mean."""
        h, coefs, rows = parameters[VOLATILITY], parameters["coefs"], self.dims["scale"]
        level, constant = h.mean(axis=-1)[..., None, None], coefs[..., :-1].copy()
        constant[..., 0] += level * coefs[..., -1]
        found = {
            "uncertainty": (("time",), h - level[..., 0]),
            "impact_response": (rows, coefs[..., -1] * parameters["scale"]),
            "constant": ((*rows, "regressor"), constant),
            "loadings": (self.dims["loadings"], parameters["loadings"] * np.exp(level[..., None] / 2)),
            "mean_log_variance": (rows, parameters["log_variance"].mean(axis=-1)),
        }
        if "volatility_scale" in parameters:
            found["volatility_drift"] = rows, np.abs(parameters["volatility_scale"])
        if parameters["drift"].any():
            found["drift_size"] = self.dims["drift"], np.abs(parameters["drift"])
        return found

    def is_stable(self, parameters: Values) -> np.ndarray:
        """Of the constant part, with equal weights."""
        coefs = parameters["coefs"][..., 1 : -1 - int(np.max(parameters.get("outside", 0)))]
        units = coefs.shape[-3]
        equal = (1 - np.eye(units)) / max(units - 1, 1)
        return is_stable(stacked_lags(coefs, equal, int(np.max(parameters["lags"]))))

    def simulate(self, parameters: Values, arguments: Mapping[str, Any], key: Array) -> tuple[Array, Values]:
        """Before the sample, the coefficients are the constants, and the volatilities those of its first period."""
        (units, variables, periods), lags = arguments["y"].shape, (arguments["lags"], arguments["foreign_lags"])
        keys, early, drift = jax.random.split(key, 5), _BURN_IN + max(lags), parameters["drift"]

        def lengthened(values: Array, mode: str = "edge") -> Array:
            return jnp.pad(jnp.moveaxis(values, -1, 0), [(early, 0)] + [(0, 0)] * (values.ndim - 1), mode)

        h = RandomWalk(parameters["step_sd"], periods, parameters["first_sd"]).sample(keys[0])
        walk, path = (
            RandomWalk(1, periods).sample(k, s) for k, s in zip(keys[1:3], (drift.shape, drift.shape[:2]), strict=True)
        )
        level, scale = (parameters[name][..., None] for name in ("volatility_level", "volatility_scale"))
        log_variance = _floored(level + scale * path, arguments)
        coefs = parameters["coefs"] + drift * lengthened(walk, "constant")
        factors = jnp.exp(lengthened(h) / 2)[:, None] * jax.random.normal(keys[3], (len(coefs), arguments["factors"]))
        impulses = jnp.exp(lengthened(log_variance) / 2) * jax.random.normal(keys[4], coefs.shape[:-1])
        impulses += coefs[..., 0] + coefs[..., -1] * lengthened(h)[:, None, None]
        width = _lagged(arguments, variables)
        outside = lengthened(jnp.asarray(arguments["x"])[..., width:].mT)
        impulses += (coefs[..., width:-1] * outside[:, :, None]).sum(axis=-1)
        impulses += jnp.einsum("ijd,td->tij", parameters["loadings"], factors)

        def step(recent: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
            y = row[0] + (row[1] * jnp.hstack(recent)[:, None]).sum(axis=-1)
            slopes, offset = links(row[2], arguments["location"], arguments["scale"], foreign_of(arguments))
            latest = y, (slopes * y).sum(axis=1) + offset
            own, foreign = (jnp.hstack([new, old])[:, : old.shape[1]] for new, old in zip(latest, recent, strict=True))
            return (own, foreign), y

        start = jnp.zeros((units, variables * lags[0])), jnp.zeros((units, variables * lags[1]))
        weights = lengthened(jnp.moveaxis(jnp.asarray(arguments["weights"]), 0, -1))
        y = lax.scan(step, start, (impulses, coefs[..., 1:width], weights))[1]
        states = {VOLATILITY: h, "factors": factors[early:], "volatility_walk": path, "log_variance": log_variance}
        if arguments["drift"]:
            states["walk"] = walk if arguments["drifting_impact"] else walk[:, :, :-1]
        return y[_BURN_IN:].reshape(-1, variables), states


def _lagged(options: Mapping[str, Any], variables: int) -> int:
    """How many regressors come before the exogenous series."""
    return 1 + variables * (options["lags"] + options["foreign_lags"])


def _floored(log_variance: Array, arguments: Mapping[str, Any]) -> Array:
    return jnp.logaddexp(log_variance, jnp.log(arguments["floor"])[..., None])


def _unit_steps(point: Point, name: str) -> Array:
    site = point.sites.get(name)
    if site is None or type(site.family) is not RandomWalk or point.children.get(name, (OBSERVED,)) != (OBSERVED,):
        return jnp.ones(())
    return jnp.abs(site.family.step_scales - 1).max() + jnp.abs(site.weight - 1).max()
