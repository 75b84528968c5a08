"""The blocks of a sweep, where chains start, and the priors of a simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import numpyro.distributions as dist

from macrozoo.kernels import RandomWalk, blocks
from macrozoo.kernels.blocks.base import Conditional
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.structure import SiteInfo
from macrozoo.record.names import VOLATILITY

# The sites with a normal-gamma prior, and their typical size in a simulation.
SHRUNK = {
    "constant_mean": 0.1,
    "constant_deviation": 0.03,
    "drift_mean": 0.002,
    "drift_deviation": 0.001,
    "free_loadings": 0.7,
    "volatility_scale": 0.05,
}

# The costliest steps run in one sweep of this many.
TURN = 4

_OWN, _MEANS = ("constant_deviation", "drift_deviation", "impact"), ("constant_mean", "drift_mean")


class _InTurn(blocks.ShrunkEquationBlock):
    """It takes turns with a move that draws the same sites with the factors integrated out."""

    every = TURN


class _Occasional(blocks.SmootherBlock):
    """Under the usual priors few drifts are in use, and the move that chooses them draws their walks in every sweep."""

    every = TURN

    def conditional(self, point: Point) -> Conditional:
        if not all(f"{name}_variance" in point.values for name in (*_OWN[:2], *_MEANS)):
            raise NotApplicable("the coefficients' priors are not all normal-gamma")
        return super().conditional(point)


def _shrunk(
    own: tuple[str, ...],
    rest: tuple[str, ...] = (),
    means: tuple[str, ...] = (),
    kind: type = blocks.ShrunkEquationBlock,
) -> tuple[blocks.Block, ...]:
    """With the variances, or if an edit has changed their priors, without."""
    variances = (tuple(f"{name}_variance" for name in names) for names in (own, means))
    sites = own[0], (*own[1:], *rest), means
    return kind(*sites, *variances), blocks.EquationBlock(*sites)


BLOCKS = (
    *(blocks.NormalGammaBlock(f"{name}_variance") for name in SHRUNK),
    *_shrunk(_OWN[:2], ("impact",), _MEANS, _InTurn),
    *_shrunk(_OWN[:1], ("impact",), _MEANS[:1]),
    *_shrunk(("free_loadings",)),
    # An edit to one site's prior leaves each of the others a block.
    blocks.EquationBlock(_OWN[1], (), ("drift_mean",)),
    blocks.EquationBlock(_OWN[0], (), ("constant_mean",)),
    *map(blocks.EquationBlock, _OWN),
    *(kind("walk", ("constant_deviation", "impact")) for kind in (_Occasional, blocks.SmootherBlock)),
    blocks.SmootherBlock("walk"),
    blocks.FactorBlock("factors"),
    blocks.StochasticVolatilityBlock("volatility_walk", "volatility_level", "volatility_scale"),
    blocks.CommonVolatilityBlock(VOLATILITY),
    *(blocks.SliceBlock(f"{name}_{part}") for name in SHRUNK for part in ("shape", "rate")),
)


def initial_values(arguments: Mapping[str, Any], rng: np.random.Generator) -> Values:
    """Factors start near the anchors' least-squares residuals. Uncertainty is a random path that knows no dates."""
    residuals, (units, periods, terms) = arguments["residuals"], arguments["x"].shape
    variables, flat = residuals.shape[1], residuals.reshape(-1, periods)
    anchors = flat[arguments["anchor_rows"]]
    anchors = anchors + rng.uniform(0.1, 1) * anchors.std(axis=1, keepdims=True) * rng.normal(size=anchors.shape)
    basis, triangle = np.linalg.qr(anchors.T) if periods >= len(anchors) else (anchors.T, np.eye(len(anchors)))
    factors = basis * np.diag(triangle)
    loadings = np.linalg.lstsq(factors, flat.T)[0].T.reshape(units, variables, -1)
    path = rng.normal(0, rng.uniform(0.3, 2) / periods**0.5, periods).cumsum()
    moving, size = terms + arguments["drifting_impact"], residuals.std(axis=-1)
    values = {
        VOLATILITY: np.log(factors.var()) + rng.normal() + path - path.mean(),
        "factors": factors,
        "impact": rng.normal(0, 0.3 * size),
        "volatility_level": 2 * np.log(size) + rng.normal(size=size.shape),
        "volatility_walk": rng.normal(size=residuals.shape).cumsum(axis=-1),
    }
    if arguments["drift"]:
        values["walk"] = rng.normal(size=(units, variables, moving, periods)).cumsum(axis=-1)
    drift = np.median(size) / (periods * terms) ** 0.5
    for name, shape, typical in (
        ("constant_mean", (variables, terms), 0.3),
        ("constant_deviation", (units, variables, terms), 0.05),
        ("drift_mean", (variables, moving), drift / 3),
        ("drift_deviation", (units, variables, moving), drift / 3),
        ("free_loadings", loadings.shape, loadings.std()),
        ("volatility_scale", size.shape, 0.5 / periods**0.5),
    ):
        typical *= rng.lognormal(0, 0.7)
        variance = typical**2 * rng.lognormal(0, 1, shape[name.endswith("deviation") :])
        values.update({name: np.sqrt(variance) * rng.normal(size=shape), f"{name}_variance": variance})
        values.update({f"{name}_shape": np.array(rng.lognormal(-0.5, 0.7)), f"{name}_rate": np.array(2 / typical**2)})
    return {**values, "free_loadings": loadings * rng.lognormal(0, 0.3, loadings.shape)}


def simulation_priors(sites: Mapping[str, SiteInfo], arguments: Mapping[str, Any]) -> dict[str, dist.Distribution]:
    """The model's own priors are so vague that nearly all their series overflow."""
    (units, variables, periods), terms = arguments["y"].shape, arguments["x"].shape[-1]
    priors = {
        VOLATILITY: RandomWalk(arguments["uncertainty_variance"] ** 0.5, periods, 0.5),
        "impact": dist.Normal(0, 0.3).expand([units, variables]),
        "volatility_level": dist.Normal(-1, 0.5).expand([units, variables]),
    }
    for name, typical in SHRUNK.items():
        typical *= min(1, 3 / terms**0.5) if name.startswith(("constant", "drift")) else 1
        priors.update({f"{name}_shape": dist.Gamma(20, 10), f"{name}_rate": dist.Gamma(20, 10 * typical**2)})
    return {name: prior for name, prior in priors.items() if name in sites and sites[name].shape == prior.shape()}
