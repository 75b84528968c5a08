"""Rung 1 for panels: interacting chains against enumeration, and restricted normal draws against SciPy."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from monte_carlo import LIMIT, assert_independent_mean
from scipy import special, stats

from macrozoo import InputError
from macrozoo.kernels import InteractingChains
from macrozoo.kernels.sampling import truncated
from macrozoo.kernels.xla.compiling import compiled

pytestmark = pytest.mark.usefixtures("x64")
CENTRE = 0.15


def tiny_panel(units, periods, regimes, seed=0):
    rng = np.random.default_rng(seed)
    logits = rng.normal(size=(units, regimes, regimes - 1, 4)) * [0.5, 2.5, 2.5, 1]
    weights = rng.dirichlet(np.ones(units), (periods, 2))
    return logits, weights, rng.normal(size=(units, periods, 1)), 0.7 * rng.normal(size=(units, periods, regimes))


def by_hand(path, logits, weights, covariates, shortest):
    """A panel's probability, from the model's equations in plain loops."""
    units, periods = path.shape
    total = logits.shape[1] ** -float(units)
    for unit, t in itertools.product(range(units), range(1, periods)):
        before = path[unit, :t]
        if before[-1] == 0 and before.any() and t - 1 - np.flatnonzero(before)[-1] < shortest:
            total *= path[unit, t] == 0
            continue
        terms = [1, *(weights[t] @ (path[:, t - 1] == 0) - CENTRE), *covariates[unit, t]]
        total *= special.softmax([*(logits[unit, before[-1]] @ terms), 0])[path[unit, t]]
    return total


def enumerated(units, periods, regimes, shortest):
    *given, table = tiny_panel(units, periods, regimes)
    paths = np.array(list(itertools.product(range(regimes), repeat=units * periods))).reshape(-1, units, periods)
    prior = np.array([by_hand(path, *given, shortest) for path in paths])
    posterior = prior * np.exp(np.take_along_axis(table[None], paths[..., None], -1).sum(axis=(1, 2, 3)))
    return given, table, paths, prior, posterior / posterior.sum()


def misfit(draws, regimes, probabilities):
    """Pearson's statistic over whole panels of paths, as a z-score. Rare panels are pooled."""
    flat = np.asarray(draws).reshape(len(draws), -1)
    counts = np.bincount(flat @ regimes ** np.arange(flat.shape[1])[::-1], minlength=len(probabilities))
    assert not counts[probabilities == 0].any()
    expected = probabilities * len(flat)
    seen, expected = ([*part[expected >= 10], part[expected < 10].sum()] for part in (counts, expected + 1e-12))
    return stats.norm.isf(stats.chisquare(seen, expected, sum_check=False).pvalue)


def after_updates(chains, table):
    def one(key):
        start = jnp.ones(chains.event_shape, int)
        return lax.scan(lambda path, k: (chains.update(k, path, table), None), start, jax.random.split(key, 25))[0]

    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), 6000)
    return compiled(lambda k: lax.map(one, k), keys)(keys)


@pytest.mark.parametrize(("units", "periods", "regimes", "shortest"), [(3, 4, 2, 2), (2, 4, 3, 3), (2, 3, 2, 1)])
def test_the_density_the_prior_draw_and_the_joint_draw_match_enumeration(units, periods, regimes, shortest):
    given, table, paths, prior, posterior = enumerated(units, periods, regimes, shortest)
    chains = InteractingChains(*given, centre=CENTRE, min_duration=shortest)
    assert prior.sum() == pytest.approx(1)
    np.testing.assert_allclose(np.exp(jax.jit(chains.log_prob)(paths)), prior, rtol=1e-10)
    assert misfit(jax.jit(chains.sample, static_argnums=1)(jax.random.key(0), (6000,)), regimes, prior) < LIMIT
    assert misfit(after_updates(chains, jnp.asarray(table)), regimes, posterior) < LIMIT


class BlindToOthers(InteractingChains):
    def given_others(self, path, unit, table):
        _, moves, initial = super().given_others(path, unit, table)
        return table[:, self.regimes_of(jnp.arange(len(initial)))], moves, initial


class BlindToItself(InteractingChains):
    def given_others(self, path, unit, table):
        weights = self.weights.at[..., unit].set(0)
        alone = InteractingChains(self.logits, weights, self.covariates, centre=CENTRE, min_duration=2)
        return super().given_others(path, unit, table)[0], *alone.given_others(path, unit, table)[1:]


@pytest.mark.parametrize("wrong", [BlindToOthers, BlindToItself])
def test_the_draw_fails_without_either_effect_of_a_units_own_regime(wrong):
    given, table, _, _, posterior = enumerated(3, 4, 2, 2)
    assert misfit(after_updates(wrong(*given, centre=CENTRE, min_duration=2), jnp.asarray(table)), 2, posterior) > LIMIT


def test_a_switch_forced_by_a_covariate_lands_on_its_date_even_at_extreme_odds():
    logits = jnp.array([[[[900.0, 0, 0]], [[-900, 0, 1800]]]])
    chains = InteractingChains(logits, np.ones((9, 1, 1)), np.eye(9)[:, [5]], min_duration=2)
    table = jnp.full((1, 9, 2), -5000.0).at[0, 0, 0].set(-jnp.inf)
    path = jax.jit(chains.update)(jax.random.key(0), jnp.ones((1, 9), int), table)
    assert path.tolist() == [[1] * 5 + [0] * 4]


def test_misshapen_chains_are_named():
    logits, weights, covariates, _ = tiny_panel(3, 4, 2)
    for message, given in {
        "logits have shape": (logits, weights),
        "weights have shape": (logits, weights[0], covariates),
        "covariates have shape": (logits, weights, covariates[:, 1:]),
    }.items():
        with pytest.raises(InputError, match=message):
            InteractingChains(*given)


def test_truncated_normals_match_scipy_far_into_the_tails():
    low, high = np.array([(-np.inf, np.inf), (-1, 2), (8, np.inf), (-np.inf, -34), (60, 60.01), (-np.inf, -900)]).T
    uniform = np.array([1e-9, 0.01, 0.4, 0.97, 1 - 1e-9])[:, None]
    found = jax.jit(jnp.vectorize(truncated.between))(uniform, low, high)
    expected = stats.truncnorm.ppf(np.where(high > -low, 1 - uniform, uniform), low, high)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_step_within_inequalities_keeps_the_cut_normal():
    rng = np.random.default_rng(0)
    # The last row repeats the first's direction, so the rows are not independent.
    slopes, offset = np.array([[1.0, 0.5, 0, 1], [-1, 1, 0.3, 0], [-1, -0.5, 0, -1]]), np.array([-1.5, 0.2, 3])
    pool = rng.normal(size=(400_000, 4))
    pool = pool[(pool @ slopes.T + offset > 0).all(axis=1)]

    def walk(key):
        step = lambda z, k: (truncated.within(k, z, jnp.asarray(slopes), jnp.asarray(offset)), None)  # noqa: E731
        return lax.scan(step, jnp.asarray(pool[0]), jax.random.split(key, 30))[0]

    draws = np.asarray(jax.jit(jax.vmap(walk))(jax.random.split(jax.random.key(0), 3000)))
    assert (draws @ slopes.T + offset > 0).all()
    for moment in (lambda z: z, lambda z: z[:, :, None] * z[:, None]):
        assert_independent_mean(moment(draws), moment(pool).mean(axis=0))
