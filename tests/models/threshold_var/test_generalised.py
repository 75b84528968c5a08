"""Generalised responses on planted draws, against linear algebra, closed forms and a plain loop."""

import jax
import numpy as np
import pytest
from monte_carlo import assert_independent_mean
from samples import planted_draws, planted_fit, switching_data
from scipy import stats

import macrozoo as mz
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.statespace import linear
from macrozoo.models.registry import definition
from macrozoo.running.posterior import Posterior
from macrozoo.running.recording import make_record
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule

DRAWS, LAGS, DELAY, THRESHOLD = 64, 2, 4, 0.6
DATA = switching_data(50, ["a", "b", "c"])
_RNG = np.random.default_rng(0)
COEFS = 0.2 * _RNG.normal(size=(2, 3, 9))
ROOT = np.tril(0.4 * _RNG.normal(size=(2, 3, 3)), -1) + np.eye(3)
PATH = _RNG.normal(size=47) / 2
REGIME = (DATA["b"].to_numpy()[:-DELAY] > THRESHOLD).astype(int)


def planted(coefs=COEFS, root=ROOT, sd=0.5, path=PATH, delay=DELAY, thresholds=None):
    options = {"lags": LAGS, "max_delay": DELAY, "threshold": "b"}
    with jax.enable_x64():
        request = prepare(definition("threshold_var"), DATA, None, None, options, verbs_own=())
    one = {"coefs": coefs, "root": root, "threshold": THRESHOLD, "delay": delay, "log_volatility": path}
    one.update(persistence=0.7, volatility_sd=sd, lags=LAGS)
    motion = {name: np.stack([np.asarray(value)] * DRAWS) for name, value in one.items()}
    regime = DATA["b"].to_numpy()[DELAY - delay : -delay] > THRESHOLD
    counts = {"divergences": np.zeros(DRAWS, int), "steps": np.zeros(DRAWS), "accepted": {}}
    sites = {"threshold": motion["threshold"] if thresholds is None else thresholds}
    shown = {"regime": np.tile(regime, (DRAWS, 1))}
    posterior = Posterior(sites, shown, motion, {}, counts, Plan([], []), "rule", {}, {"threshold": (0.0, 1.0)})
    return mz.Fit(make_record(request, posterior, Schedule(DRAWS // 2, 0, 2, 1, 0), {}))


def pooled(array):
    return array.values.reshape(DRAWS, *array.shape[2:])


def test_they_are_the_linear_ones_when_nothing_switches_and_volatility_is_constant():
    fit = planted(COEFS[[0, 0]], ROOT[[0, 0]], sd=0.0, path=0 * PATH)
    expected = linear.responses(COEFS[0, :, 1:7], ROOT[0], 5)
    responses, shares = fit.irf(5, size=-2), fit.fevd(5)
    assert responses.dims == ("chain", "draw", "regime", "horizon", "variable", "shock")
    assert list(responses["shock"].values) == ["uncertainty", "a", "b", "c"]
    assert abs(responses.values[..., 1:] + 2 * expected).max() < 1e-12 and abs(responses.values[..., 0]).max() < 1e-12
    assert abs(shares.values[..., 1:] - linear.variance_shares(expected)).max() < 1e-12


def test_a_held_regime_passes_uncertainty_through_its_own_coefficients():
    found = planted().irf(5, shocks="uncertainty", switching=False, size=2, pairs=150)
    h, expected = np.r_[0, 2 * 0.5 * 0.7 ** np.arange(6)], np.zeros((2, 8, 3))
    for t in range(6):
        inputs = np.column_stack([expected[:, t + 1], expected[:, t], np.tile([h[t + 1], h[t]], (2, 1))])
        expected[:, t + 2] = np.einsum("kij,kj->ki", COEFS[..., 1:], inputs)
    assert_independent_mean(pooled(found)[..., 0], expected[:, 2:])


def by_plain_loop(regime, size, horizon, rng, pairs=40_000):
    dates = rng.choice(np.flatnonzero(regime == REGIME), pairs)
    noise, futures = rng.normal(size=(horizon + 1, pairs, 4)), []
    for impulse in (0, size):
        y, h, stress = [DATA.to_numpy()[dates + k] for k in range(DELAY)], PATH[dates], []
        for t, shocks in enumerate(noise):
            last, h = h, 0.7 * h + 0.5 * (shocks[:, 0] + impulse * (t == 0))
            r = (y[-DELAY][:, 1] > THRESHOLD).astype(int)
            x = np.column_stack([np.ones(pairs), y[-1], y[-2], h, last])
            errors = np.einsum("pij,pj->pi", ROOT[r], shocks[:, 1:]) * np.exp(h / 2)[:, None]
            y.append(np.einsum("pij,pj->pi", COEFS[r], x) + errors)
            stress.append(r)
        futures.append(np.concatenate([np.stack(y[DELAY:], 1), np.stack(stress, 1)[..., None]], axis=-1))
    return futures[1] - futures[0]


def test_free_regimes_match_a_plain_loop():
    fit, rng = planted(), np.random.default_rng(1)
    responses, shares = fit.irf(5, size=5), fit.fevd(5)
    stress = pooled(fit.stress_irf(5, size=5))[..., None, 0]
    assert abs(stress[:, :, DELAY:].mean(axis=0)).max() > 0.02 and not stress[:, :, :DELAY].any()
    ours = np.concatenate([pooled(responses)[..., 0], stress], axis=-1)
    for regime in (0, 1):
        theirs = by_plain_loop(regime, 5, 5, rng)
        error = np.hypot(stats.sem(ours[:, regime]), stats.sem(theirs))
        assert (abs(ours[:, regime].mean(axis=0) - theirs.mean(axis=0)) <= 4.5 * error).all()
    assert shares.min() >= 0 and abs(shares.sum("shock") - 1).max() < 1e-12


def test_ms_svar_has_responses_with_the_regime_free():
    fit = planted_fit(*planted_draws(DRAWS)[:2])
    motion = fit._record.groups["motion"]
    motion["df"] = motion["transition"].isel(next_regime=0, drop=True) * np.inf
    np.testing.assert_allclose(fit.irf(4, switching=True, pairs=20), fit.irf(4), atol=1e-12)
    # Once coefficients switch too, the next period's are an average over where the chain goes.
    motion["coefs"] = motion["coefs"].copy() * motion["regime"] ** 2
    impact, first_lag = pooled(fit.irf(0))[:, :, 0], pooled(motion["coefs"])[..., 1:4]
    expected = np.einsum("dkl,dlij,dkjs->dkis", pooled(motion["transition"]), first_lag, impact)
    found = pooled(fit.irf(4, switching=True, pairs=20))[:, :, 1]
    assert_independent_mean(found - expected, 0)
    assert abs(found - pooled(fit.irf(1))[:, :, 1]).max() > 0.05
    for call in (fit.stress_irf, fit.uncertainty):
        with pytest.raises(mz.InputError, match="threshold_var"):
            call()


@pytest.mark.parametrize("option", [{"size": 0}, {"pairs": 0}, {"shocks": "risk"}, {"scale": 1}, {"switching": "no"}])
def test_bad_requests_are_named(option):
    with pytest.raises(mz.InputError, match=next(iter(option)).removesuffix("s")):
        planted().irf(**option)


def test_a_threshold_at_the_end_of_its_range_is_warned_of():
    spread = np.random.default_rng(0).uniform(size=DRAWS)
    assert not any("piles up" in text for text in planted(thresholds=spread).warnings)
    assert any("piles up against the upper end" in text for text in planted(thresholds=spread**0.1).warnings)
