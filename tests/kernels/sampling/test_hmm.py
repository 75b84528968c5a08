"""Rung 1: the filter, the smoother and FFBS against enumeration."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from monte_carlo import assert_independent_mean
from scipy import special, stats

import macrozoo as mz
from macrozoo.kernels import MarkovChain, ffbs, log_marginal_likelihood, regime_probabilities

pytestmark = pytest.mark.usefixtures("x64")
PERIODS, REGIMES = 5, 3


def enumerate_paths(table, moves, initial):
    periods = len(table)
    moves = np.broadcast_to(moves, (PERIODS - 1, REGIMES, REGIMES))
    paths = np.array(list(itertools.product(range(REGIMES), repeat=periods)))
    with np.errstate(divide="ignore"):
        logs = np.log(initial[paths[:, 0]]) + table[np.arange(periods), paths].sum(axis=1)
        logs += np.log(moves[np.arange(periods - 1), paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    return paths, special.softmax(logs), special.logsumexp(logs)


def case(name):
    rng = np.random.default_rng(1)
    table = rng.normal(size=(PERIODS, REGIMES)) - 5000
    moves, initial = rng.dirichlet(np.full(REGIMES, 2.0), size=REGIMES), np.array([0.5, 0.2, 0.3])
    if name == "time-varying":
        moves = rng.dirichlet(np.full(REGIMES, 2.0), size=(PERIODS - 1, REGIMES))
    if name == "zeros":
        moves, initial = np.array([[0.6, 0.4, 0], [0, 0.7, 0.3], [0.5, 0, 0.5]]), np.array([0.4, 0, 0.6])
    if name == "impossible regimes":
        table[1, 0] = table[3, 2] = -np.inf
    if name == "underflow":
        # Regime 0 is e^-2000 as likely at first, yet later data show it was the only way: it cannot be re-entered.
        moves = np.array([[0.8, 0.1, 0.1], [0, 0.5, 0.5], [0, 0.4, 0.6]])
        table[0, 0] -= 2000
        table[2, 1:] -= 4000
    return table, moves, initial


CASES = ["fixed", "time-varying", "zeros", "impossible regimes", "underflow"]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("either_form")
def test_probabilities_match_enumeration(name):
    table, moves, initial = case(name)
    found = jax.jit(partial(regime_probabilities))(table, moves, initial)
    paths, weights, log_marginal = enumerate_paths(table, moves, initial)
    np.testing.assert_allclose(found.log_marginal, log_marginal, rtol=1e-13)
    np.testing.assert_allclose(found.smoothed, np.einsum("p,ptk->tk", weights, np.eye(REGIMES)[paths]), atol=1e-10)
    for t in range(PERIODS):
        paths, weights, _ = enumerate_paths(table[: t + 1], moves, initial)
        np.testing.assert_allclose(found.filtered[t], weights @ np.eye(REGIMES)[paths[:, t]], atol=1e-10)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("either_form")
def test_path_frequencies_match_enumeration(name):
    table, moves, initial = case(name)
    count = 100_000
    drawn = jax.jit(jax.vmap(ffbs, (0, None, None, None)))(
        jax.random.split(jax.random.key(0), count), table, moves, initial
    )
    observed = np.bincount(np.asarray(drawn) @ REGIMES ** np.arange(PERIODS)[::-1], minlength=REGIMES**PERIODS)
    expected = count * enumerate_paths(table, moves, initial)[1]
    assert observed[expected == 0].sum() == 0
    common = expected > 10
    assert stats.chi2.sf(((observed - expected)[common] ** 2 / expected[common]).sum(), common.sum()) > 1e-4


@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("either_form")
def test_gradient_of_the_marginal_is_the_smoothed_probability(name):
    table, moves, initial = case(name)
    gradient, by_moves = jax.jit(jax.grad(log_marginal_likelihood, (0, 1)))(table, moves, initial)
    np.testing.assert_allclose(
        gradient, jax.jit(partial(regime_probabilities))(table, moves, initial).smoothed, atol=1e-10
    )
    assert np.isfinite(by_moves).all()


@pytest.mark.usefixtures("either_form")
def test_a_forced_switch_lands_on_its_date():
    moves = np.tile(np.eye(2), (9, 1, 1))
    moves[3] = [[0, 1], [1, 0]]
    initial, wanted = np.array([1.0, 0]), [0] * 4 + [1] * 6
    assert ffbs(jax.random.key(0), np.zeros((10, 2)), moves, initial).tolist() == wanted
    assert MarkovChain(moves, 10, initial, time_varying=True).sample(jax.random.key(0)).tolist() == wanted


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
@pytest.mark.usefixtures("either_form")
def test_failure_is_loud(bad):
    table, moves, initial = case("fixed")
    table[2] = bad
    assert (jax.jit(partial(ffbs))(jax.random.key(0), table, moves, initial) == -1).all()


def test_a_matrix_for_every_period_is_refused_as_ambiguous():
    with pytest.raises(mz.InputError, match=r"\(4, 2, 2\) with entry t for the move from period t to t \+ 1"):
        regime_probabilities(np.zeros((5, 2)), np.full((5, 2, 2), 0.5))


@pytest.mark.parametrize("name", ["fixed", "time-varying", "zeros"])
def test_markov_chain_density_and_draws(name):
    _, moves, initial = case(name)
    chain = MarkovChain(moves, PERIODS, initial, time_varying=moves.ndim == 3)
    paths, weights, _ = enumerate_paths(np.zeros((PERIODS, REGIMES)), moves, initial)
    np.testing.assert_allclose(jnp.exp(jax.jit(lambda c: c.log_prob(paths))(chain)), weights, atol=1e-14)
    drawn = np.asarray(jax.jit(lambda c: c.sample(jax.random.key(0), (40_000,)))(chain))

    def pairs(path):
        return np.eye(REGIMES**2)[path[:, :-1] * REGIMES + path[:, 1:]]

    assert_independent_mean(pairs(drawn), np.einsum("p,ptk->tk", weights, pairs(paths)))


def test_markov_chains_in_a_batch_are_separate():
    stay, flip = np.eye(2), 1 - np.eye(2)
    chains = MarkovChain(np.stack([stay, flip, stay]), 4, np.array([0.0, 1]))
    drawn = chains.sample(jax.random.key(0), (5,))
    assert drawn.shape == (5, 3, 4)
    assert drawn[0].tolist() == [[1, 1, 1, 1], [1, 0, 1, 0], [1, 1, 1, 1]]
    assert chains.log_prob(np.array([1, 0, 1, 0])).tolist() == [-np.inf, 0, -np.inf]
