"""A function that is no density is refused, and one that only looks like such a slip is not."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from samples import before, edited, monthly_indicators, panel_data, ragged_data, switching_data, trade

import macrozoo as mz
from macrozoo.kernels import MarkovChain
from macrozoo.kernels.trace.point import Point
from macrozoo.kernels.trace.validity import DensityCheck

Y = np.random.default_rng(0).normal(size=(7, 2))
FULL = np.array([[1.0, 0.4], [0.4, 1.0]])
EVEN = np.full((3, 3), 1 / 3)
PAIR = jnp.array([1.0, 2.0])


def checked(statement):
    """Check a model with a real site, a path of three regimes, and one more statement."""

    def model():
        statement(numpyro.sample("a", dist.Normal()), numpyro.sample("path", MarkovChain(EVEN, 7)))

    rng = np.random.default_rng(0)
    DensityCheck(Point(model))({"a": np.linspace(-1.9, 2, 8), "path": rng.integers(3, size=(8, 7))})


def observe(fn, value=Y, scale=None):
    with handlers.scale(scale=1.0 if scale is None else scale):
        numpyro.sample("y", fn, obs=value)


def with_dummy(fn, value):
    observe(dist.Normal())
    numpyro.sample("dummy", fn, obs=value)


SLIPS = {
    "full scale_tril": (lambda a, s: observe(dist.MultivariateNormal(a, scale_tril=FULL)), "scale_tril .* triangular"),
    "tiny full scale_tril": (lambda a, s: observe(dist.MultivariateNormal(a, scale_tril=FULL / 1e9)), "scale_tril"),
    "Student's scale_tril": (lambda a, s: observe(dist.MultivariateStudentT(5, a, FULL)), "scale_tril"),
    "root as covariance": (lambda a, s: observe(dist.MultivariateNormal(a, np.tril(FULL))), "covariance_matrix .* sym"),
    "indefinite": (lambda a, s: observe(dist.MultivariateNormal(a, 2 - np.eye(2))), "covariance_matrix .* definite"),
    "negative scale": (lambda a, s: observe(dist.Normal(a, -1.0)), "scale of its Normal .* positive"),
    "rows": (lambda a, s: observe(MarkovChain(0.9 * EVEN, 7), s), "transition of its MarkovChain .* sum of 1"),
    "initial": (lambda a, s: observe(MarkovChain(EVEN, 7, np.ones(3)), s), "initial of its MarkovChain"),
    "rows at some points": (lambda a, s: observe(MarkovChain(EVEN * jnp.maximum(a, 1), 7), s), "transition"),
    "weights of a mixture": (
        lambda a, s: observe(dist.MixtureSameFamily(dist.Categorical(PAIR), dist.Normal(a * PAIR))),
        "probs of its Categorical",
    ),
    "data outside the support": (lambda a, s: observe(dist.HalfNormal(jnp.exp(a))), "observed value .* positive"),
    "index": (lambda a, s: observe(dist.Normal(PAIR[s][:, None])), "index 2 is out of bounds for axis 0 with size 2"),
    "one index": (lambda a, s: observe(dist.Normal(PAIR[s[0]])), "past the end"),
    "fixed index": (lambda a, s: observe(dist.Normal((a * PAIR)[2])), "past the end"),
    "take": (lambda a, s: observe(dist.Normal(jnp.take(PAIR, s)[:, None])), "past the end"),
    "index of an index": (lambda a, s: observe(dist.Normal(PAIR[jnp.array([1, 0])[s]][:, None])), "past the end"),
    "crossed": (lambda a, s: observe(dist.Normal(s[:, None] * a), Y[:, 0]), r"7 times, .* \(7,\), .* \(7, 7\)"),
    "each regime": (lambda a, s: observe(dist.Normal(a * jnp.ones((3, 1, 1)))), "3 times"),
    "one column": (lambda a, s: observe(dist.MultivariateNormal(a * PAIR, FULL), Y[:, :1]), "2 times"),
    "mask": (lambda a, s: observe(dist.MultivariateNormal(a, FULL).mask(np.ones((7, 1), bool))), "7 times"),
    "scale": (lambda a, s: observe(dist.MultivariateNormal(a, FULL), scale=np.full((7, 1), 0.5)), "3.5 times"),
    "crossed dummy": (lambda a, s: with_dummy(dist.Normal(a * PAIR[:, None]), PAIR), "'dummy' counts .* 2 times"),
}
VALID = {
    "negative where the density is not a number": lambda a, s: observe(dist.Normal(0, a)),
    "negative where masked": lambda a, s: observe(dist.Normal(a, jnp.array([1, -1])).mask(np.array([True, False]))),
    "rounding": lambda a, s: observe(dist.MultivariateNormal(a, 1e12 * (FULL + np.eye(2, k=1) / 1e9))),
    "a truncation keeps rows valid": lambda a, s: [
        observe(MarkovChain(EVEN * jnp.maximum(a, 1), 7), s),
        numpyro.factor("cut", jnp.where(a < 1, 0, -jnp.inf)),
    ],
    "clip": lambda a, s: observe(dist.Normal(PAIR.at[s].get(mode="clip")[:, None])),
    "fill": lambda a, s: observe(dist.Normal(PAIR.at[s].get(mode="fill", fill_value=0)[:, None])),
    "guarded index": lambda a, s: observe(dist.Normal(jnp.where(s < 2, PAIR[s], 0)[:, None])),
    "negative index": lambda a, s: observe(dist.Normal(PAIR[s - 1][:, None] + PAIR[s[0] - 1])),
    "a mask picks the regime": lambda a, s: observe(
        dist.Normal(a * jnp.ones((3, 1, 1))).mask((s == jnp.arange(3)[:, None])[..., None])
    ),
    "weights above 1": lambda a, s: observe(dist.Normal(a), scale=3.0),
    "a dummy for each regime": lambda a, s: with_dummy(dist.Normal(a * jnp.ones((3, 2))), PAIR),
    "one dummy for all": lambda a, s: observe(dist.Normal(a * PAIR), 0.0),
}


@pytest.mark.parametrize(("statement", "message"), SLIPS.values(), ids=SLIPS)
def test_a_slip_is_named(x64, statement, message):
    with pytest.raises(mz.InputError, match=message) as error:
        checked(statement)
    assert "'y'" in str(error.value) or "'dummy'" in str(error.value)


@pytest.mark.parametrize("statement", VALID.values(), ids=VALID)
def test_a_valid_statement_passes(x64, statement):
    assert checked(statement) is None


INPUTS = {
    "ms_svar": lambda: {"data": switching_data(), "lags": 1},
    "threshold_var": lambda: {"data": switching_data(), "lags": 1, "threshold": "prices"},
    "panel_ms_var": lambda: {"data": panel_data(), "lags": 1},
    "panel_ms_midas": lambda: {"data": ragged_data(), "indicators": monthly_indicators()},
    "tvp_gvar": lambda: {"data": panel_data(), "weights": trade(), "lags": 1, "factors": 1},
}


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("ms_svar", ("jnp.linalg.cholesky(covariance)[regime]", "covariance[regime]"), "'y', the scale_tril"),
        ("ms_svar", ("MarkovChain(transition,", "MarkovChain(transition - 0.6,"), "'regime', the transition"),
        ("ms_svar", ("x @ coefs.T,", "(x @ coefs.T)[:, None],"), "'y' counts each observation up to 89 times"),
        ("threshold_var", ("root[regime]", "root[regime + 1]"), "'y' reads past the end"),
        ("panel_ms_var", ("intercept[unit, regime]", "intercept[:2][unit, regime]"), "'y' reads past the end"),
        ("panel_ms_midas", ("MarkovChain(transition,", "MarkovChain(transition.mT,"), "'regime', the transition"),
        ("tvp_gvar", ("dist.Normal(fitted,", "dist.Normal(fitted[:, None],"), "'y' counts each observation up to 4"),
    ],
)
@pytest.mark.posterior
def test_a_fit_refuses_the_slip_and_leaves_nothing(name, edit, message, tmp_path):
    with pytest.raises(mz.InputError, match=message):
        mz.fit(name, **INPUTS[name](), model=edited(edit, name=name), out=tmp_path / "run", progress=False)
    assert not (tmp_path / "run").exists()


@pytest.mark.posterior
def test_a_slip_that_shows_only_where_the_posterior_lies_is_found_there(tmp_path):
    """No scattered point has both own lags this near their posterior means."""
    near = "jnp.abs(jnp.diag(coefs[:, 1:]) - 0.5).max() < 0.02"
    priors = {"coefs": dist.Normal(0.5 * np.eye(2, 3, 1), 0.002 + 10 * (1 - np.eye(2, 3, 1)))}
    model = edited(before('numpyro.sample("y"', f"root = root + 0.1 * ({near})"))
    with pytest.raises(mz.InputError, match="'y', the scale_tril"):
        mz.fit("ms_svar", switching_data(), lags=1, regimes=1, model=model, priors=priors, draws=20, out=tmp_path)
    assert list(tmp_path.glob("**/*.draws"))


@pytest.mark.parametrize(
    ("site", "value", "cure"),
    [
        ("transition", [[0.5, 0.1], [0.1, 0.5]], "sum of 1"),
        ("transition", [[1.1, -0.1], [0.1, 0.9]], "none negative"),
        ("precision", [np.eye(2), np.tril(FULL)], "symmetric"),
        ("mixing", -np.ones(89), "not be negative"),
    ],
)
def test_a_site_cannot_be_fixed_outside_its_support(site, value, cure):
    with pytest.raises(mz.InputError, match=f"fixes '{site}' at is not valid. .*{cure}"):
        mz.fit("ms_svar", switching_data(), lags=1, errors="student", priors={site: dist.Delta(np.array(value))})


def test_a_model_of_ones_own_is_checked_too(x64):
    def model(y):
        mean = numpyro.sample("mean", dist.Normal(jnp.zeros(2)))
        numpyro.sample("obs", dist.Normal(mean[numpyro.sample("path", MarkovChain(EVEN, 7))]), obs=y)

    with pytest.raises(mz.InputError, match="'obs' reads past the end"):
        mz.kernel(model, Y[:, 0])
