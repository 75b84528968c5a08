"""Check the settings of parallel tempering."""

from numbers import Real
from typing import Any

import jax

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.limits import LIMITS, whole_number
from macrozoo.kernels.trace.starts import prior_draw
from macrozoo.running.request import Request

_USUAL = 32


def ladder_settings(tempering: Any, lowest_power: Any) -> dict[str, Any]:
    """As a `Schedule` holds them. A fit with no tempering has 0 replicas."""
    replicas = _USUAL * bool(tempering) if tempering is None or isinstance(tempering, bool) else tempering
    if (replicas := whole_number("tempering", replicas, 0)) == 1:
        raise InputError(f"tempering counts each chain's replicas. Give 2 to {LIMITS['tempering']:,}, not 1.")
    if isinstance(lowest_power, bool) or not isinstance(lowest_power, Real) or not 0 <= float(lowest_power) < 1:
        raise InputError(f"lowest_power must be 0, for the prior, or a number below 1, not {lowest_power!r}.")
    if lowest_power and not replicas:
        raise InputError(f"lowest_power would have no effect without tempering. Add tempering={_USUAL}.")
    return {"tempering": replicas, "lowest_power": float(lowest_power)}


def require_proper(request: Request) -> None:
    """A ladder can end at the prior only if that can be drawn from."""
    latent = [name for name, site in request.sites.items() if site.latent]
    try:
        jax.eval_shape(lambda: prior_draw(request.point, latent, jax.random.key(0)))
    except InputError as error:
        raise InputError(
            f"Tempering goes down to the prior. {error} Or stop short of it, with lowest_power=0.1."
        ) from None
