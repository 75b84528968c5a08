"""The largest value of every count that a user can give. `docs/limits.md` states them."""

import operator
from typing import Any

from macrozoo.kernels.errors import InputError
from macrozoo.kernels.memory import require_memory

LIMITS = {
    # Sampling.
    **dict.fromkeys(("chains", "superchains"), 10_000),
    "draws": 10**12,
    "warmup": 10**9,
    "thin": 10**6,
    "tempering": 1_000,
    "workers": 10_000,
    "grid": 10_000,
    # Models' options.
    **dict.fromkeys(
        ("lags", "foreign_lags", "exogenous_lags", "volatility_lags", "indicator_lags", "skip", "step"), 10_000
    ),
    **dict.fromkeys(("factors", "degree"), 1_000),
    **dict.fromkeys(("regimes", "max_delay"), 100),
    "min_duration": 36,
    # Simulation.
    "periods": 10**7,
    "variables": 1_000,
    "units": 10_000,
    "replicates": 10**7,
    "sweeps": 10**6,
    # Results.
    **dict.fromkeys(("horizon", "match_horizon"), 100_000),
    **dict.fromkeys(("forecast horizon", "lead"), 10_000),
    "publication_lags": 24,
    **dict.fromkeys(("paths", "particles"), 10**7),
    **dict.fromkeys(("pairs", "tries"), 10**9),
    # The data bound what these cost.
    **dict.fromkeys(("every", "lasting", "window", "min_phase", "min_cycle", "count"), 10**9),
}


def whole_number(name: str, value: Any, least: int, *, bytes_each: int = 0, cure: str = "") -> int:
    """A count from `least` to its limit, or a seed of any size. If each takes `bytes_each`, they must fit too."""
    try:
        if isinstance(value, bool) or (count := operator.index(value)) < least:
            raise TypeError
    except TypeError:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.") from None
    if name == "seed":
        return count
    require_memory(f"{name}={count:,}", count * bytes_each, cure)
    if count > LIMITS[name]:
        raise InputError(f"{name}={count:,} is too many: its limit is {LIMITS[name]:,}. Give a smaller number.")
    return count
