"""The ways to change a model: its source, a function of the user's, a file, and replaced priors."""

import functools
import inspect
import linecache
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints
from numpyro.primitives import Messenger

from macrozoo.data.reading.formats import decode
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.trace.point import Model
from macrozoo.kernels.trace.structure import SiteInfo, explain_failure, support_type
from macrozoo.kernels.trace.validity import breaches, cure
from macrozoo.models.registry import OWN, OWN_PANEL, definition, resolved


def source(name: str | Model) -> str:
    """The text of a Python file that defines a model's or a recipe's function, ready to edit.

    `"own"` and `"own_panel"` give a start for a model of your own.
    """
    found, function = resolved(name, None, None)
    if function is not None:
        raise InputError("mz.source takes a recipe, or the name of a model. For a start of your own, give 'own'.")
    return inspect.getsource(sys.modules[(definition(found).edit or definition(found).function).__module__])


def source_of(function: Model) -> str | None:
    """A user's function as text, where Python still has it. One from `load_function` comes with its whole file."""
    try:
        return getattr(function, "__globals__", {}).get("__model_source__") or inspect.getsource(function)
    except (OSError, TypeError):
        return None


def load_function(path: Path, name: str) -> Model:
    """Run a model file, and return its function called `name`, or else its only function."""
    try:
        text = decode(path.read_bytes())[0]
    except OSError as error:
        cause = error.strerror
        raise InputError(f"Cannot read the model file {path}: {cause}. `macrozoo source {name}` prints one.") from None
    module = types.ModuleType("macrozoo_model_file")
    module.__dict__.update(__file__=str(path), __model_source__=text)
    sys.modules[module.__name__] = module
    linecache.checkcache(str(path))
    try:
        exec(compile(text, str(path), "exec"), module.__dict__)
    except Exception as error:
        raise InputError(explain_failure("The model file", error)) from error
    finally:
        sys.modules.pop(module.__name__, None)  # Its functions then travel to a batch's workers whole, and not by name.
    own = {k: v for k, v in vars(module).items() if inspect.isfunction(v) and v.__module__ == module.__name__}
    name = "model" if name in (OWN, OWN_PANEL) else name
    if callable(found := vars(module).get(name)):
        return found
    if len(own) != 1:
        raise InputError(f"{path} defines {', '.join(own) or 'no function'}. Name the model function {name}.")
    return next(iter(own.values()))


def with_priors(function: Model, priors: Mapping[str, dist.Distribution], sites: Mapping[str, SiteInfo]) -> Model:
    """`function` with the named sites' priors replaced. `sites` describes it as it stands.

    A site whose prior is a `Delta`, given here or in the function, is fixed at that value.
    """
    latent = [name for name, site in sites.items() if site.latent]
    for name, prior in priors.items():
        if name in sites and name not in latent:
            raise InputError(f"Site {name!r} is observed, so it has no prior. To change it, edit the model function.")
        if name not in latent:
            raise unknown("site", name, latent)
        _check_prior(name, prior, sites[name])
    exact = {name: _in_float64(prior) for name, prior in priors.items()}

    class Replace(Messenger):
        def process_message(self, message: dict[str, Any]) -> None:
            if message["type"] == "sample" and message["name"] in exact:
                message["fn"] = exact[message["name"]]
                message["kwargs"]["sample_shape"] = ()
            if message["type"] == "sample" and type(message["fn"]) is dist.Delta and not message["is_observed"]:
                message.update(value=message["fn"].v, is_observed=True)

    @functools.wraps(function)
    def edited(*args: Any, **kwargs: Any) -> Any:
        with Replace():
            return function(*args, **kwargs)

    return edited


_SUPPORTS = {
    type(constraints.simplex): "rows of probabilities that sum to 1, as a Dirichlet gives",
    type(constraints.positive_definite): "positive definite matrices, as a Wishart gives",
}
# Another prior may well widen an interval, but a site with one of these supports means nothing outside it.
_FIXED_WITHIN = {
    type(constraints.simplex): constraints.simplex,
    type(constraints.positive_definite): constraints.positive_definite,
    type(constraints.positive): constraints.nonnegative,
}


def _check_prior(name: str, prior: Any, site: SiteInfo) -> None:
    if not isinstance(prior, dist.Distribution):
        raise InputError(
            f"The prior for {name!r} is {type(prior).__name__}. Give a NumPyro distribution, such as dist.Normal(0, 1)."
        )
    if prior.shape() != site.shape:
        batch = list(site.shape[: max(len(site.shape) - prior.event_dim, 0)])
        raise InputError(
            f"The prior for {name!r} has shape {prior.shape()}, but the site has shape {site.shape}. "
            f"Give its parameters that shape, or repeat a smaller one with .expand({batch})."
        )
    if type(prior) is dist.Delta and not site.regimes:
        constraint = _FIXED_WITHIN.get(site.support)
        if constraint and breaches(constraint, np.asarray(prior.v, float)).any():
            raise InputError(f"The value that the prior fixes {name!r} at is not valid. {cure(constraint)}")
        return
    support = support_type(prior.support)
    if site.support in _SUPPORTS and support is not site.support:
        wanted = _SUPPORTS[site.support]
    elif site.regimes != getattr(prior, "regimes", 0) or site.discrete != prior.support.is_discrete:
        wanted = f"paths of {site.regimes} regimes, as a MarkovChain gives" if site.regimes else "real numbers"
        wanted = "a whole number, as a DiscreteUniform gives" if site.discrete and not site.regimes else wanted
    elif site.support is type(constraints.positive) and support is type(constraints.real):
        wanted = "positive numbers"
    else:
        return
    raise InputError(f"The prior for {name!r} has the wrong support. The site holds {wanted}.")


def _in_float64(prior: dist.Distribution) -> dist.Distribution:
    """Priors are usually built before float64 is on. NumPyro's own classes can be rebuilt from their arrays.

    Plain numbers become arrays too, so that new values compile nothing.
    """
    if not type(prior).__module__.startswith("numpyro."):
        return prior
    plain = () if type(prior) is dist.Delta or prior.support.is_discrete else (int, float, np.float64)

    def held(leaf: Any) -> Any:
        wanted = type(leaf) in plain or getattr(leaf, "dtype", None) == jnp.float32
        return jnp.asarray(leaf, float) if wanted else leaf

    return jax.tree.map(held, prior)


def describe_prior(prior: Any) -> str:
    """A distribution and its parameters' values, as text for the record."""
    if not isinstance(prior, dist.Distribution):
        return np.array2string(np.asarray(prior), threshold=10_000, separator=", ", floatmode="unique")
    if isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        return describe_prior(prior.base_dist)
    # Some classes keep their parameters in a base distribution, and offer them in several equivalent forms.
    names = [name for name in (*prior.arg_constraints, "base_dist") if name in vars(prior)]
    return f"{type(prior).__name__}({', '.join(f'{name}={describe_prior(getattr(prior, name))}' for name in names)})"
