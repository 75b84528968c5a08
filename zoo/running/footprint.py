"""The memory of a fit, from its sites' shapes. Nothing here compiles, and only a lower bound refuses a fit."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from macrozoo.kernels.memory import machine_memory, require_device_memory, require_memory
from macrozoo.kernels.xla.hardware import device_memory
from macrozoo.running.request import Request
from macrozoo.running.schedule import DRAWS, STRIDE, SUBCHAINS, SUPERCHAINS, Schedule

# The sampler's statistics of one draw, which stay in memory even if the draws do not.
_STATISTICS_BYTES = 24
# A sweep's working memory is about this many times its sites' and its precision matrices'.
_WORKING, _COPIES = 200, 8
# The host's memory should be this many times the draws': a search holds more, and a record is made beside them.
_HELD = 12
# Each fit that is under way holds two files open, and a few hundred chains fill an accelerator.
_MOST_FITS, _MOST_CHAINS = 128, 1024


def latent_bytes(request: Request, without: tuple[str, ...] = ()) -> int:
    """Of one value of every unobserved site."""
    return sum(8 * math.prod(site.shape) for name, site in request.sites.items() if site.latent and name not in without)


def _precisions(request: Request) -> Iterator[tuple[int, int]]:
    """The zoo's own blocks hold the dense precision matrices of their coefficients: the side of each, and the bytes."""
    for name, axes in request.definition.sampler.jointly_normal.items():
        shape = request.sites[name].shape if name in request.sites else ()
        yield (side := math.prod(shape[axes:])), 8 * math.prod(shape[:axes]) * side**2


def require_precision(request: Request) -> None:
    for side, need in _precisions(request):
        require_memory(f"The precision matrix of {side:,} coefficients", need, "Use fewer lags or series.")


def require_room(request: Request, schedule: Schedule, own_blocks: bool, devices: Sequence[Any]) -> None:
    """On an accelerator, for one chain. Any number of them can take turns."""
    need = latent_bytes(request) + own_blocks * max((need for _, need in _precisions(request)), default=0)
    cure = "Use fewer lags, series or replicas, or the device cpu."
    for device in devices:
        require_device_memory("One chain", max(1, schedule.tempering) * need, device_memory(device), cure)


def subchains(request: Request, devices: Sequence[Any]) -> int:
    """How many chains a superchain has by default. Unlike the others here, this is an estimate."""
    working = _WORKING * latent_bytes(request) + _COPIES * sum(need for _, need in _precisions(request))
    stored = _HELD * DRAWS // STRIDE * _draw_bytes(request)
    room = min(sum(map(device_memory, devices)) / working, machine_memory() / stored)
    return int(np.clip(room // SUPERCHAINS, 2, SUBCHAINS))


def fits_at_once(request: Request, schedule: Schedule, whole: bool) -> int:
    """How many fits like this one may be under way together."""
    stored = _HELD * schedule.chains * schedule.draws * _draw_bytes(request) if whole else 1
    return max(1, int(min(_MOST_FITS, _MOST_CHAINS / schedule.chains, machine_memory() / stored)))


def _draw_bytes(request: Request) -> int:
    return _STATISTICS_BYTES + latent_bytes(request, request.definition.sampler.transient)


def require_chains(request: Request, schedule: Schedule) -> None:
    states = schedule.chains * max(1, schedule.tempering)
    cure = "Use fewer chains, replicas or series."
    require_memory(f"The states of {states:,} chains or replicas", states * latent_bytes(request), cure)


def require_draws(request: Request, schedule: Schedule, whole: bool) -> None:
    """Unless the caller wants them `whole`, draws stay on disk."""
    each = _draw_bytes(request) if whole else _STATISTICS_BYTES
    cure = "Keep fewer draws, with a larger thin if need be, or give a fit max_minutes."
    what = f"draws={schedule.draws:,} with chains={schedule.chains:,}"
    require_memory(what, schedule.chains * schedule.draws * each, cure)
