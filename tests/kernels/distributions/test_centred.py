import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions import biject_to
from scipy import stats

import macrozoo as mz
from macrozoo.kernels import Centred

pytestmark = pytest.mark.usefixtures("x64")
# Two variables, with two lags and an exogenous series.
MEANS = np.array([0, 700, -30, 700, -30, 2000.0])
COEFS = np.random.default_rng(0).uniform(0.1, 0.4, size=(3, 2, 6))


def by_hand(coefs):
    """The intercept of the series less their means is what the equation gives at those means, less its own."""
    centred = np.array(coefs)
    centred[..., 0] = coefs @ np.array([1, *MEANS[1:]]) - MEANS[1:3]
    return centred


def test_the_density_is_the_priors_at_the_centred_coefficients():
    found = Centred(dist.Laplace(0.1, 50).expand([3, 2, 6]), MEANS).log_prob(COEFS)
    np.testing.assert_allclose(found, stats.laplace.logpdf(by_hand(COEFS), 0.1, 50).sum(axis=(1, 2)))


def test_draws_have_the_prior_once_centred():
    prior, key = dist.Normal(0.1, 2).expand([2, 6]), jax.random.key(0)
    np.testing.assert_allclose(by_hand(Centred(prior, MEANS).sample(key, (5,))), prior.sample(key, (5,)), atol=1e-9)


def test_bounds_hold_for_the_centred_coefficients():
    prior = Centred(dist.HalfNormal(1).expand([2, 6]), MEANS)
    to_support = biject_to(prior.support)
    coefs = to_support(COEFS[0])
    np.testing.assert_allclose(by_hand(coefs), np.exp(COEFS[0]))
    np.testing.assert_allclose(to_support.inv(coefs), COEFS[0])
    np.testing.assert_allclose(to_support.log_abs_det_jacobian(COEFS[0], coefs), COEFS[0].sum())
    assert prior.support(coefs) and not prior.support(coefs - 10 * np.eye(2, 6))


def test_means_that_do_not_fit_are_refused():
    with pytest.raises(mz.InputError, match="drop their means too"):
        Centred(dist.Normal().expand([2, 4]), MEANS)
