"""Starting values for NumPyro's `HMCGibbs`, which would draw them from a prior that is vague or truncated."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.infer import init_to_sample
from numpyro.primitives import _PYRO_STACK, Messenger

from macrozoo.kernels.trace.point import Model, Values
from macrozoo.kernels.trees import length


class _AtStart(dist.Distribution):
    def __init__(self, prior: dist.Distribution, start: Array) -> None:
        self._prior, self._start = prior, start
        super().__init__(prior.batch_shape, prior.event_shape, validate_args=False)

    @property
    def support(self) -> Any:
        return self._prior.support

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.broadcast_to(self._start, (*sample_shape, *self.shape()))

    def log_prob(self, value: Array) -> Array:
        return self._prior.log_prob(value)


def one_of(starts: Values, key: Array) -> Values:
    chosen = jax.random.randint(key, (), 0, length(starts))
    return {name: jnp.asarray(values)[chosen] for name, values in starts.items()}


def with_starts(model: Model, starts: Any) -> Model:
    """The same model. But when NumPyro asks it for a start with `init_to_sample`, it gives one of `starts()`."""

    @functools.wraps(model)
    def started(*args: Any, **kwargs: Any) -> Any:
        if not any(getattr(handler, "substitute_fn", None) is init_to_sample for handler in _PYRO_STACK):
            return model(*args, **kwargs)
        start = one_of(starts(), numpyro.prng_key())

        class Start(Messenger):
            def process_message(self, message: dict[str, Any]) -> None:
                if message["type"] == "sample" and message["name"] in start and not message["is_observed"]:
                    message["fn"] = _AtStart(message["fn"], start[message["name"]])

        with Start():
            return model(*args, **kwargs)

    return started
