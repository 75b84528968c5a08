"""A joined scan gives a plain one's results, however much of it the compiler simplifies away."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from macrozoo.kernels.sampling.smoother import simulation_smoother
from macrozoo.kernels.xla import compiling
from macrozoo.kernels.xla.loops import joined_scan

pytestmark = pytest.mark.usefixtures("x64")


def program(scan):
    """The compiler replaces the counter's start by a constant, and no step reads the second input."""

    def step(carry, row):
        value = 0.5 * carry[1] + jnp.exp(row[0])
        return (carry[0] + 1, value), value

    return lambda rows: scan(step, (jnp.array(0), jnp.ones(rows.shape[1:])), (rows, 2 * rows), reverse=True)


@pytest.mark.parametrize("shape", [(20, 300), (1, 300), (0, 300), (20, 0), (20,)], ids=str)
def test_a_joined_scan_matches_a_plain_one(shape):
    rows = np.random.default_rng(0).normal(size=shape)
    found = compiling.compiled(program(joined_scan), rows)(rows)
    jax.tree.map(np.testing.assert_allclose, found, program(lax.scan)(rows))


@pytest.mark.skipif(compiling.platform() != "cpu", reason="loops are joined on a CPU only")
@pytest.mark.parametrize("accepted", [True, False])
def test_a_large_loop_is_one_kernel_unless_the_compiler_lacks_our_options(accepted, monkeypatch):
    if not accepted:
        monkeypatch.setattr(compiling, "_accepted", dict)
    lowered = compiling._lowered(program(joined_scan), [np.ones((20, 300))])[0]
    assert ("xla_cpu_small_call" in lowered.as_text()) == accepted
    if accepted:  # From JAX 0.12 on, XLA joins this loop without our mark too.
        lines = compiling._compile(lowered).as_text().splitlines()
        assert any(" call(" in line and "xla_cpu_small_call" in line for line in lines)


@pytest.mark.skipif(compiling.platform() != "cpu", reason="the options are for a CPU")
def test_no_tuning_is_lost_but_what_this_version_of_jax_is_known_to_lack():
    """If a later one refuses more, measure what that costs, and look for the option's successor."""
    dropped = {"xla_cpu_use_fusion_emitters"} if jax.__version_info__ >= (0, 12) else set()
    assert compiling._CPU.keys() - compiling._accepted().keys() == dropped


def test_an_option_that_the_compiler_refuses_costs_no_other(monkeypatch):
    accepted = compiling._accepted()
    monkeypatch.setattr(compiling, "_CPU", {"xla_cpu_no_such_option": True, **accepted})
    assert compiling._accepted.__wrapped__() == accepted


def test_the_smoother_draws_the_same_in_joined_loops_and_for_a_batch_of_chains():
    rng = np.random.default_rng(0)
    x, given = rng.normal(size=(12, 30)), (rng.normal(size=(3, 5, 30)), rng.normal(size=(3, 5, 12)))
    draw = jax.vmap(lambda y, drift: simulation_smoother(jax.random.key(0), y, x, jnp.ones(30), jnp.ones(12), drift))
    for found, expected in zip(compiling.compiled(draw, *given)(*given), draw(*given), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)
