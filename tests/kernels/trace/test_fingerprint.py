"""A program is reused for new data, and never after an edit."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

from macrozoo.kernels.trace.fingerprint import fingerprinted
from macrozoo.kernels.trace.point import Point
from macrozoo.kernels.trace.structure import describe
from macrozoo.kernels.xla import compiling
from macrozoo.kernels.xla.closures import closure_of

pytestmark = pytest.mark.usefixtures("x64")

VALUES = {"a": np.array(0.3), "b": np.array(1.7)}
Y = np.array([0.5, -1.0, 2.0])


def regression(likelihood):
    def model(y, rows=np.arange(3), kind="plain"):  # noqa: B008
        a, b = (numpyro.sample(name, dist.Normal()) for name in "ab")
        numpyro.sample("y", likelihood(a=a, b=b, y=y, rows=rows, kind=kind), obs=y)

    return model


def check(likelihood, y=Y, **kwargs):
    """The density by a program that may be reused is that of the function as it now stands."""
    point = Point(regression(likelihood), (), {"y": jnp.asarray(y), **kwargs})
    known = fingerprinted(point, describe(point).latent)
    found = compiling.compiled(known.terms_at, VALUES)(VALUES)["y"]
    assert found == pytest.approx(float(point.at(VALUES).log_density(["y"])), rel=1e-14)
    return float(found)


def test_new_data_and_a_function_that_is_defined_again_are_not_traced(monkeypatch):
    first = check(lambda a, b, **_: dist.Normal(a, b))
    monkeypatch.setattr(compiling, "_compiled", lambda *_: pytest.fail("it was traced"))
    assert check(lambda a, b, **_: dist.Normal(a, b), 2 * Y) != first


def own_family(factor):
    class Own(dist.Normal):
        def log_prob(self, value):
            return factor * super().log_prob(value)

    return Own


def through_python(factor, a):
    return jax.pure_callback(lambda x: factor * x, jax.ShapeDtypeStruct((), float), jax.lax.stop_gradient(a))


EDITS = {
    "a number": lambda k, a, b, **_: dist.Normal(a, k * b),
    "an array's last digits": lambda k, a, b, **_: dist.Normal(a + np.full(3, 1 + 1e-12 * k), b),
    "two sites exchanged": lambda k, a, b, **_: dist.Normal(*(a, b)[:: 2 * k - 3]),
    "the family": lambda k, a, b, **_: (dist.Normal, dist.Laplace)[k - 1](a, b),
    "a mask": lambda k, a, b, **_: dist.Normal(a, b).mask(np.arange(3) < k),
    "a plain mask": lambda k, a, b, **_: dist.Normal(a, b).mask(k == 1),
    "a compiled helper's array": lambda k, a, b, **_: dist.Normal(jax.jit(lambda x: x * np.full(3000, k))(a)[-3:], b),
    "a distribution's own method": lambda k, a, b, **_: own_family(k)(a, b),
    "a callback": lambda k, a, b, **_: dist.Normal(through_python(k, a), b),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_takes_effect(edit):
    assert check(partial(EDITS[edit], 1)) != check(partial(EDITS[edit], 2))


def test_a_change_to_the_derivatives_alone_is_noticed():
    def digest(function):
        point = Point(regression(lambda a, b, **_: dist.Normal(function(a), b)), (), {"y": jnp.asarray(Y)})
        return getattr(fingerprinted(point, VALUES).model, "digest", None)

    forwards, backwards = jax.custom_jvp(jnp.sin), jax.custom_vjp(jnp.sin)
    forwards.defjvp(lambda x, step: (jnp.sin(*x), step[0]))
    backwards.defvjp(lambda x: (jnp.sin(x), None), lambda _, pull: (pull,))
    assert digest(forwards) is None and digest(backwards) is None
    assert digest(jax.nn.softplus) and digest(jax.scipy.special.ndtri) and digest(jax.scipy.special.log_ndtr)
    assert digest(jax.lax.stop_gradient) != digest(lambda a: a)


def test_the_order_of_a_distributions_attributes_is_no_part_of_its_key():
    first, second = dist.Normal(np.zeros(2), 2.0), dist.Normal(np.zeros(2), 2.0)
    second.__dict__ = dict(reversed(vars(second).items()))
    assert closure_of(first).key == closure_of(second).key != closure_of(dist.Laplace(np.zeros(2), 2.0)).key
    assert closure_of(first).rebuilt([np.ones(2), 2.0]).log_prob(1.0).tolist() == first.log_prob(0.0).tolist()


def test_whole_numbers_text_and_data_that_numpy_reads_take_effect():
    def likelihood(a, b, rows, kind, **_):
        return dist.Normal(a * np.sum(rows), b if kind == "plain" else 2 * b)

    assert len({check(likelihood, **given) for given in ({"rows": Y > 0}, {"rows": Y < 0}, {"kind": "wide"}, {})}) == 4
    assert len({check(lambda a, y, **_: dist.Normal(a, np.asarray(y).std()), k * Y) for k in (1, 2)}) == 2


def test_an_array_that_is_changed_in_place_leaves_earlier_programs_as_they_were():
    memory = np.ones(1000)
    shift = memory[-memory.ctypes.data % 64 // 8 :][:512]  # JAX can use memory so aligned without a copy.
    first = check(lambda a, b, **_: dist.Normal((a + shift)[:3], b))
    shift[:] = 5
    assert check(lambda a, b, **_: dist.Normal((a + shift)[:3], b)) != first
    shift = np.ones(512)
    assert check(lambda a, b, **_: dist.Normal((a + shift)[:3], b)) == first
