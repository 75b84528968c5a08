"""From a spec's [priors] to NumPyro's distributions. Only these names, and only numbers, are taken."""

import inspect
from typing import Any

import numpy as np
import numpyro.distributions as dist

from macrozoo.kernels.errors import InputError, unknown
from macrozoo.running.specs.schema import Prior

_NAMES = [
    "Normal",
    "StudentT",
    "Laplace",
    "Cauchy",
    "Logistic",
    "TruncatedNormal",
    "HalfNormal",
    "HalfCauchy",
    "LogNormal",
    "Uniform",
    "Beta",
    "Gamma",
    "InverseGamma",
    "Exponential",
    "Dirichlet",
    "Wishart",
    "MultivariateNormal",
    "DiscreteUniform",
    "Categorical",
    "Delta",
]
_NOT_PARAMETERS = ("self", "validate_args", "log_density", "event_dim")


def distribution(site: str, prior: Prior) -> dist.Distribution:
    key, given = f"priors.{site}", prior.model_extra or {}
    if prior.distribution not in _NAMES:
        raise unknown(f"distribution in {key}:", prior.distribution, _NAMES)
    family = getattr(dist, prior.distribution)
    signature = inspect.signature(family.__init__ if inspect.isclass(family) else family)
    known = [name for name in signature.parameters if name not in _NOT_PARAMETERS]
    for name in set(given).difference(known):
        raise unknown(f"parameter in {key}:", name, known)
    whole = prior.distribution in ("DiscreteUniform", "Delta")
    values = {name: _numbers(f"{key}.{name}", value, whole) for name, value in given.items()}
    try:
        found = family(**values, validate_args=True)
        return found if prior.expand is None else found.expand(prior.expand)
    except (TypeError, ValueError, AssertionError, IndexError) as error:
        raise InputError(
            f"{key} is not valid: {str(error).rstrip('.')}. Its parameters are: {', '.join(known)}."
        ) from None


def _numbers(key: str, value: Any, whole: bool) -> np.ndarray:
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.asarray("")
    if numbers.dtype.kind not in "if" or np.isnan(numbers).any():
        raise InputError(f"{key} = {value!r} is not valid: it should be a number, or lists of numbers of equal length.")
    return numbers if whole else numbers.astype(float)
