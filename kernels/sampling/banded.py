"""Normal draws with a block-tridiagonal precision matrix, at a cost that is linear in the blocks."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float


def block_tridiagonal_normal(
    diagonal: Float[Array, "block side side"],
    below: Float[Array, "block side side"],
    shift: Float[Array, "block side"],
    noise: Float[Array, "block side"],
) -> Float[Array, "block side"]:
    """A draw from N(inverse(Q) @ shift, inverse(Q)), made of standard normal `noise` (Chan and Jeliazkov 2009).

    Q has these blocks on its `diagonal`, and these `below` them. The last of those is ignored.
    """

    def forward(taken: Array, block: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        root = lax.linalg.cholesky(block[0] - taken[:, :-1], symmetrize_input=False)
        solved = solve_triangular(root, jnp.column_stack([block[1].T, block[2] - taken[:, -1]]), lower=True)
        return solved[:, :-1].T @ solved, (root, solved)

    def backward(later: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
        root, solved, own = block
        value = solve_triangular(root, solved[:, -1] + own - solved[:, :-1] @ later, lower=True, trans=1)
        return value, value

    side = shift.shape[1]
    factors = lax.scan(forward, jnp.zeros((side, side + 1)), (diagonal, below, shift))[1]
    return lax.scan(backward, jnp.zeros(side), (*factors, noise), reverse=True)[1]
