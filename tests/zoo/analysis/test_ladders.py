"""Swaps, tuning, stepping stones and grouping, on arrays."""

import itertools

import jax
import numpy as np
import pytest
from monte_carlo import assert_independent_mean
from scipy import signal, special

from macrozoo.analysis.grouping import by_chain, by_draw
from macrozoo.analysis.ladder import standard_error, stepping_stones
from macrozoo.kernels.infer.tempering import swaps, tuned


@pytest.mark.parametrize("parity", [0, 1])
def test_swaps_keep_each_replicas_distribution(parity, x64):
    rng, powers, fits = np.random.default_rng(0), np.array([0, 0.1, 0.3, 0.6, 1]), np.array([-4.0, 0, 1.5])
    exact = special.softmax(powers[:, None] * fits, axis=1)
    states = np.column_stack([rng.choice(3, 40_000, p=row) for row in exact])
    keys = jax.random.split(jax.random.key(0), len(states))
    order, rejection = jax.vmap(lambda key, own: swaps(key, powers, own, parity))(keys, fits[states])
    assert_independent_mean(np.take_along_axis(states, np.asarray(order), 1)[..., None] == np.arange(3), exact)
    moved = np.asarray(order)[:, :-1] > np.arange(4)
    assert moved.any(axis=0).tolist() == [k % 2 == parity for k in range(4)]
    assert_independent_mean((moved + np.asarray(rejection))[:, parity::2], 1)


def test_an_impossible_value_never_leaves_the_prior(x64):
    order, rejection = swaps(jax.random.key(0), np.array([0, 0.5, 1]), np.array([-np.inf, 0, np.nan]), 0)
    assert order.tolist() == [0, 1, 2] and rejection.tolist() == [1, 1]


def normal_ladder(powers, rng, draws, size=20, precision=1e4, memory=0.0):
    """Log-likelihoods under a standard normal prior, with `size` parameters of this precision."""
    noise = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(draws + 200, len(powers), size)), 0)
    return -precision * (noise[200:] ** 2).sum(axis=-1) / (1 + precision * powers) / 2


def test_tuning_evens_out_the_rejections(x64):
    rng, powers, rates = np.random.default_rng(0), np.linspace(0, 1, 30) ** 5, []
    for _ in range(6):
        rates.append(1 - np.exp(np.minimum(0, -np.diff(powers) * np.diff(normal_ladder(powers, rng, 3000)))).mean(0))
        powers = np.asarray(tuned(powers, rates[-1]))
    assert np.ptp(rates[0]) > 0.7 and np.ptp(rates[-1]) < 0.08
    assert powers[0] == 0 and powers[-1] == 1 and (np.diff(powers) > 0).all()


def test_stepping_stones_match_the_closed_form_within_the_error_that_they_state():
    rng, powers = np.random.default_rng(0), (np.geomspace(1, 101, 10) - 1) / 100
    found = np.array([stepping_stones(powers, normal_ladder(powers, rng, 1000, 5, 100, 0.8)) for _ in range(100)])
    scores = (found[:, 0] + 2.5 * np.log(101)) / found[:, 1]
    assert_independent_mean(np.column_stack([scores, scores**2]), [0, 1])


def test_an_error_covers_chains_that_differ():
    draws = np.random.default_rng(0).normal(size=(4, 2000))
    assert 0.8 < standard_error(draws) * np.sqrt(draws.size) < 2
    assert standard_error(draws + np.array([[0], [0], [3], [3]])) > 0.85


def test_chains_are_grouped_by_any_one_scalar():
    rng = np.random.default_rng(0)
    draws = signal.lfilter([1], [1, -0.9], rng.standard_t(3, (5, 500, 300)), 1)
    draws[..., 0] = 1e6 + 1e-10 * np.arange(5)[:, None]  # a constant, but for rounding
    assert not by_chain(draws).any()
    draws[[1, 4], :, 7] += 30
    draws[3, :, 9] -= 30
    groups = by_chain(draws)
    same = [pair for pair in itertools.combinations(range(5), 2) if groups[pair[0]] == groups[pair[1]]]
    assert same == [(0, 2), (1, 4)]


def test_draws_are_cut_only_at_valleys():
    rng = np.random.default_rng(0)
    shapes = [rng.normal(size=(3000, 100)), rng.lognormal(0, 2, (3000, 50)), rng.standard_cauchy((3000, 50))]
    draws = np.hstack([*shapes, rng.uniform(size=(3000, 50)), rng.integers(4, size=(3000, 3)), np.ones((3000, 1))])
    draws[:, 1], draws[::2, 2] = np.nan, np.inf
    assert not by_draw(draws).any() and not by_draw(draws[:, -1:]).any()
    truth = rng.choice(3, len(draws), p=[0.7, 0.22, 0.08])
    draws[:, 3] += 14 * (truth == 2)
    draws[:, 10:90] += 1.5 * (truth == 1)[:, None]  # No one scalar shows this mode.
    found = by_draw(draws)
    assert found.max() == 2
    assert max(np.mean(np.array(order)[found] == truth) for order in itertools.permutations(range(3))) > 0.995
