"""What an edited function must still get right for its draws to mean anything."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from macrozoo.kernels.blocks.single import possible_values
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.trace.point import Point
from macrozoo.kernels.trace.structure import SiteInfo, placeholder
from macrozoo.models.inputs import Problem
from macrozoo.record.names import OBSERVED, PATH


def check(point: Point, sites: Mapping[str, SiteInfo], problem: Problem) -> None:
    path = jax.eval_shape(lambda: point.run(placeholder).get(PATH, {}).get("value"))
    if PATH in sites or path is None or path.shape != sites[OBSERVED].shape[:1] or path.dtype.kind not in "biu":
        raise InputError(
            f"The model function must record each period's regime, 0 or 1, as numpyro.deterministic({PATH!r}, "
            "...), since results are read from it. For a model of another form, use mz.kernel."
        )
    _check_delays(point, sites, problem.options)


def _check_delays(point: Point, sites: Mapping[str, SiteInfo], options: Mapping[str, int]) -> None:
    """A delay outside the lags that were prepared would otherwise put every period in one regime, in silence."""
    if "delay" not in sites or not sites["delay"].latent or not sites["delay"].discrete:
        return

    def prior() -> tuple[Array, Array]:
        trace = point.run(placeholder)
        site = point.at({name: trace[name]["value"] for name in sites if sites[name].latent}).sites["delay"]
        values = possible_values(site)
        return values, jnp.isfinite(site.family.log_prob(values))

    values, possible = jax.device_get(jax.jit(prior)())
    outside = values[possible & ~np.isin(values, range(1, options["max_delay"] + 1))]
    if len(outside):
        raise InputError(
            f"The prior for 'delay' allows {outside[0]}, but delays run from 1 to max_delay={options['max_delay']}. "
            "Raise max_delay, or narrow the prior. A Categorical counts from 0, so give its first entry probability 0."
        )
