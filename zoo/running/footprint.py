"""Lower bounds on the memory of a fit, from its sites' shapes. Nothing here compiles."""

import math

from macrozoo.kernels.memory import require_memory
from macrozoo.running.request import Request
from macrozoo.running.schedule import Schedule

# The sampler's statistics of one draw, which stay in memory even if the draws do not.
_STATISTICS_BYTES = 24


def latent_bytes(request: Request, without: tuple[str, ...] = ()) -> int:
    """Of one value of every unobserved site."""
    return sum(8 * math.prod(site.shape) for name, site in request.sites.items() if site.latent and name not in without)


def require_precision(request: Request) -> None:
    """For the zoo's own blocks, whose joint normal draw of the coefficients holds their dense precision matrices."""
    for name, axes in request.definition.sampler.jointly_normal.items():
        count, side = (math.prod(part) for part in (request.sites[name].shape[:axes], request.sites[name].shape[axes:]))
        require_memory(
            f"The precision matrix of {side:,} coefficients", 8 * count * side**2, "Use fewer lags or series."
        )


def require_chains(request: Request, schedule: Schedule) -> None:
    states = schedule.chains * max(1, schedule.tempering)
    cure = "Use fewer chains, replicas or series."
    require_memory(f"The states of {states:,} chains or replicas", states * latent_bytes(request), cure)


def require_draws(request: Request, schedule: Schedule, whole: bool) -> None:
    """Unless the caller wants them `whole`, draws stay on disk."""
    each, cure = _STATISTICS_BYTES, "Keep fewer draws, with a larger thin if need be, or give a fit max_minutes."
    if whole:
        each += latent_bytes(request, request.definition.sampler.transient)
    what = f"draws={schedule.draws:,} with chains={schedule.chains:,}"
    require_memory(what, schedule.chains * schedule.draws * each, cure)
