"""Every result is read from the function, so all that is stored is what puts the regimes in order."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from macrozoo.kernels.trace.point import Point, Values
from macrozoo.record.motion import LawOfMotion
from macrozoo.record.names import OBSERVED, PATH


class Unstored(LawOfMotion):
    dims = {"log_scale": ("regime",)}

    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        parameters, violations = super().read(point, arguments)

        def log_scale(regime: Array) -> Array:
            family = point.at({PATH: jnp.full_like(point.values[PATH], regime)}).sites[OBSERVED].family
            scale = jnp.diagonal(family.scale_tril, 0, -2, -1) if hasattr(family, "scale_tril") else None
            return jnp.log(getattr(family, "scale", 1.0) if scale is None else scale).mean()

        if PATH in point.values:
            parameters["log_scale"] = jax.vmap(log_scale)(jnp.arange(point.sites[PATH].family.regimes))
        return parameters, violations

    def volatility(self, parameters: Values) -> np.ndarray | None:
        return parameters.get("log_scale")
