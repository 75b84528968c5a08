"""One row of a traced program is that row of its whole result; and linearity is told from the program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, nn

from macrozoo.kernels.xla.linearity import Degree, degrees
from macrozoo.kernels.xla.rows import Rows, Source, constant

pytestmark = pytest.mark.usefixtures("x64")
X, A = np.random.default_rng(0).normal(size=(7, 3)), np.random.default_rng(1).normal(size=(2, 3, 3))
K = np.array([0, 1, 1, 0, 1, 0, 0])


def shaped(x):
    root = jnp.linalg.cholesky(x[:, :, None] * x[:, None] + jnp.eye(3))
    return jax.scipy.linalg.solve_triangular(root, x[..., None], lower=True)


# Each with whether the row comes from rows of x alone.
FUNCTIONS = {
    "products": (lambda x: jnp.einsum("tij,tj->ti", jnp.asarray(A)[K], x) + (A[0] @ x.T).T, True),
    "lags": (
        lambda x: jnp.vstack([jnp.ones((2, 3)), x[:-2]]) * jnp.pad(x[:-1], ((1, 0), (0, 0)), constant_values=2),
        True,
    ),
    "time": (lambda x: jnp.where(jnp.arange(7)[:, None] > 2, nn.softmax(x), nn.relu(x[:, ::-1])) * jnp.arange(3), True),
    "shapes": (lambda x: jnp.stack([x, x**2]).swapaxes(0, 1).reshape(7, 6)[:, [4, 0]].cumsum(axis=1).max(axis=1), True),
    "picked": (lambda x: jnp.take_along_axis(jnp.split(x, [2], axis=1)[0], K[:, None], axis=1), True),
    "matrices": (shaped, True),
    "recursions": (lambda x: x.cumsum(axis=0) + lax.scan(lambda c, row: (c / 2 + row, c), x[0], x)[1], False),
    "reordered": (lambda x: x[::-1] + x.T.reshape(7, 3) - x.mean(axis=0) + x.at[2].set(0) + x[K], False),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_row_is_that_of_the_whole(name):
    function, local = FUNCTIONS[name]
    program, wholes = jax.make_jaxpr(function)(X), []

    def row(t):
        source = Source(lambda: wholes.append(True) or jnp.asarray(X), constant(jnp.asarray(X), t).row)
        return Rows(program, [source], t).row(program.jaxpr.outvars[0], 0, 0)[0]

    found, expected = jax.jit(lambda: (jax.vmap(row)(jnp.arange(7)), function(jnp.asarray(X))))()
    np.testing.assert_allclose(found, expected)
    assert (not wholes) == local


@pytest.mark.parametrize(
    ("function", "degree"),
    [
        (lambda x, a: jnp.exp(a), Degree.CONSTANT),
        (lambda x, a: jnp.where(a[0] > 0, (x @ a / 2 + 1)[K].sum(axis=0), -x[0]).at[0].set(x[1, 1]), Degree.AFFINE),
        (lambda x, a: jnp.linalg.solve(a, x.T), Degree.AFFINE),
        (lambda x, a: jnp.maximum(x, -1e9), Degree.NONLINEAR),
        (lambda x, a: x + (x > 1e9), Degree.NONLINEAR),
        (lambda x, a: x * x, Degree.NONLINEAR),
        (lambda x, a: a[0] / x, Degree.NONLINEAR),
        (lambda x, a: x.astype(int) * 1.0, Degree.NONLINEAR),
        (lambda x, a: jnp.linalg.solve(x[:3], a), Degree.NONLINEAR),
    ],
)
def test_degrees(function, degree):
    assert degrees(function, X, A[0]) == degree
