"""From a request to a sampler: its planner, its moves, and which axes run over regimes."""

import inspect
from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from macrozoo.kernels.blocks import Block, RotatedVARBlock, VARBlock, VolatilityBlock
from macrozoo.kernels.distributions.autoregression import Autoregression
from macrozoo.kernels.distributions.missing import MissingValues
from macrozoo.kernels.infer.labels import Labels, LabelSwap, find_labels
from macrozoo.kernels.infer.planner import BY_FAMILY, PATH_BLOCKS, Assignment, Planner
from macrozoo.kernels.infer.sampler import Move, Sampler
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.structure import describe_sites
from macrozoo.record.names import COEFS, PATH
from macrozoo.running.request import Request

_TESTED = np.array([1, 0.5, 0, 0.8, 0.01, 1, 0.2])


def make_planner(request: Request, sampler: str, lowest_power: float | None = None) -> Planner:
    """`lowest_power` is given if the fit is tempered."""
    initial_values = partial(_initial_values, request)
    powers = () if lowest_power is None else lowest_power + (1 - lowest_power) * _TESTED
    return Planner(request.point, blocks_of(request), sampler, initial_values, list(powers))


def _initial_values(request: Request, rng: np.random.Generator) -> Values:
    found = request.definition.sampler.initial_values({**request.problem.arguments, "regimes": request.regimes}, rng)
    if (free := request.problem.free) is not None and COEFS in found:
        found[COEFS] = found[COEFS] * free
    for site, directions in request.completion.directions.items() if request.completion else ():
        found[site] = rng.normal(0, [each.step / each.sd for each in directions])
    return found


def blocks_of(request: Request) -> list[Block]:
    """Any for missing values, the model's own, and for each site that an edit has added, those for its family."""
    if request.filled and request.completion:
        own = [kind(site) for site in request.completion.directions for kind in BY_FAMILY[MissingValues]]
        return [*own, *blocks_of(request.filled)]
    definition, blocks = request.definition, list(request.definition.sampler.blocks)
    latent = {name: site for name, site in request.sites.items() if site.latent}
    if not (added := latent.keys() - {name for block in blocks for name in block.sites}) or not request.edited:
        return blocks
    if definition.function is not definition.edit:
        wanted, arguments = inspect.signature(definition.function).parameters, request.problem.arguments
        given = {k: jnp.asarray(arguments[k]) if isinstance(arguments[k], np.ndarray) else arguments[k] for k in wanted}
        added -= describe_sites(Point(definition.function, (), given)).keys()
    for name, site in latent.items():
        if name in added and site.family not in PATH_BLOCKS:
            if site.family is dist.Normal and len(site.shape) == 2:
                blocks += [RotatedVARBlock(name, regime=PATH), VARBlock(name, regime=PATH)]
            blocks += [VolatilityBlock(name)] if site.family is Autoregression else []
            blocks += [kind(name) for kind in BY_FAMILY.get(site.family, ())]
    return blocks


def make_labels(request: Request, planner: Planner, points: Values) -> Labels | None:
    if request.regimes == 1 or request.definition.labelling is not None:
        return None
    known = {
        name: tuple(axis for axis, dim in enumerate(dims) if dim.endswith("regime"))
        for name, dims in request.dims.items()
        if name in planner.structure.latent
    }
    return find_labels(planner, PATH, request.regimes, known, points)


def make_moves(request: Request, planner: Planner, points: Values) -> tuple[Move, ...]:
    return (
        request.definition.sampler.moves(planner, request.problem.arguments, points)
        if request.definition.sampler.moves
        else ()
    )


def make_sampler(
    point: Point, assignment: Assignment, swapped: Labels | None, moves: Sequence[Move] = (), tempered: bool = False
) -> Sampler:
    if swapped is None:
        return Sampler(point, assignment, moves, tempered)
    blocks = [update.block for update in assignment.updates]
    redrawn = [block for block in blocks if block.normalised and set(block.sites) <= set(swapped.axes)]
    return Sampler(point, assignment, [*moves, LabelSwap(swapped, redrawn)], tempered)
