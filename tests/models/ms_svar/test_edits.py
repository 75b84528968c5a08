"""Each edit gives the right posterior, against plain NUTS on a separate model with the path summed out."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import LIMIT, assert_same, columns, z_scores
from numpyro.infer import MCMC, NUTS, init_to_median
from samples import before, edited, switching_data
from statsmodels.tsa.ar_model import AutoReg

import macrozoo as mz
from macrozoo.kernels.xla.compiling import compiled

DATA = switching_data()
SIGMA = np.array(
    [np.sqrt((AutoReg(DATA[name].to_numpy(), 1).fit().resid ** 2).sum() / (len(DATA) - 3)) for name in DATA]
)
Y, X = DATA.to_numpy()[1:], np.column_stack([np.ones(len(DATA) - 1), DATA.to_numpy()[:-1]])
MEAN = DATA.to_numpy().mean(axis=0)
STICKY_FIRST = np.array([[40.0, 4], [3, 12]])

WISHART = 'jnp.linalg.inv(numpyro.sample("precision", wishart.expand([regimes])))'
LKJ = """(
            numpyro.sample("sd", dist.LogNormal(jnp.log(scale), 0.3).expand([regimes, n]))[:, :, None]
            * numpyro.sample("correlation", dist.LKJCholesky(n, 10.0).expand([regimes]))
        )
        covariance = covariance @ covariance.mT"""


def prior_sd(tightness):
    return np.outer(SIGMA, [100, 0, 0]) + tightness * np.outer(SIGMA, [0, *(1 / SIGMA)])


def oracle(edit):
    """Written apart from the package. The prior is made symmetric; `as_drawn` is the probability of this labelling.

    Edits that keep the sites are switches held in arrays, so that they share one compiled program.
    """

    def under(name, edited, otherwise):
        return jnp.where(jnp.asarray(np.array([edit == name]))[0], edited, otherwise)

    tightness = under("hyperparameter", 0.05, 0.2)
    if edit == "hyperprior":
        tightness = numpyro.sample("tightness", dist.LogNormal(np.log(0.6), 0.5))
    drawn = numpyro.sample("drawn", dist.Normal(0, prior_sd(0.05)).mask(False))
    density = dist.Normal(0, prior_sd(tightness)).log_prob(drawn)
    density = under("laplace prior", dist.Laplace(0, prior_sd(0.05)).log_prob(drawn), density)
    density = under("student prior", dist.StudentT(2.0, 0, prior_sd(0.05)).log_prob(drawn), density)
    numpyro.factor("prior", density.sum())
    # The Student prior replaces the whole prior, and so its centring.
    coefs = numpyro.deterministic("coefs", drawn.at[:, 0].add(under("student prior", 0, MEAN - drawn[:, 1:] @ MEAN)))
    numpyro.factor("equal", under("factor", -200 * (coefs[0, 1] - 2 * coefs[1, 2]) ** 2, 0))
    if edit == "lkj":
        sd = numpyro.sample("sd", dist.LogNormal(np.log(SIGMA), 0.3).expand([2, 2]))
        # For two variables, LKJ(η) makes (correlation + 1) / 2 a Beta(η, η).
        rho = 2 * numpyro.sample("rho", dist.Beta(10, 10).expand([2])) - 1
        covariance = sd[:, :, None] * sd[:, None, :] * (jnp.eye(2) + rho[:, None, None] * (1 - jnp.eye(2)))
    else:
        root = numpyro.sample("root", dist.WishartCholesky(3, rate_matrix=np.diag(SIGMA**2)).expand([2]))
        covariance = jnp.linalg.inv(root @ root.mT)
    numpyro.deterministic("covariance", covariance)

    stay = numpyro.sample("stay", dist.Uniform(0, 1).expand([2]))
    (a, b), (c, d) = under("asymmetric", STICKY_FIRST, 1 + 4 * np.eye(2))
    either = jnp.stack([dist.Beta(jnp.array([a, d]), jnp.array([b, c])).log_prob(s).sum() for s in (stay, stay[::-1])])
    numpyro.factor("transition", jax.nn.logsumexp(either))
    numpyro.deterministic("as_drawn", jax.nn.softmax(either)[0])
    moves = jnp.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])

    residual = Y - X @ coefs.T
    squares = jnp.einsum("ti,kij,tj->tk", residual, jnp.linalg.inv(covariance), residual)
    kernel = under("student likelihood", (1 + squares / 3) ** -2.5, jnp.exp(-squares / 2))

    def forward(predicted, density):
        joint = predicted * density
        return joint @ moves / joint.sum(), jnp.log(joint.sum())

    numpyro.factor("y", jax.lax.scan(forward, jnp.full(2, 0.5), kernel / jnp.sqrt(jnp.linalg.det(covariance)))[1].sum())


def compared(coefs, covariance, stay):
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return columns(coefs, np.log(sd), covariance[..., 0, 1] / sd.prod(axis=-1), stay)


@functools.cache
def answer(edit):
    with jax.enable_x64(), numpyro.validation_enabled(False):
        kernel = NUTS(oracle, init_strategy=init_to_median, target_accept_prob=0.9)
        mcmc = MCMC(kernel, num_warmup=500, num_samples=5000, progress_bar=False)
        draws = jax.device_get(compiled(lambda: mcmc.run(jax.random.key(0), edit) or mcmc.get_samples())())
    determinant = np.linalg.det(draws["covariance"])
    keep = (
        np.random.default_rng(0).random(5000) < draws["as_drawn"]
        if edit == "asymmetric"
        else determinant[:, 0] > determinant[:, 1]
    )
    covariance = np.where(keep[:, None, None, None], draws["covariance"], draws["covariance"][:, ::-1])
    return compared(
        draws["coefs"][None], covariance[None], np.where(keep[:, None], draws["stay"], draws["stay"][:, ::-1])[None]
    )


def run(**arguments):
    return mz.fit("ms_svar", DATA, lags=1, draws=2500, warmup=500, chains=2, thin=2, progress=False, **arguments)


def draws_of(fit):
    posterior = fit.idata["posterior"]
    stay = np.diagonal(posterior["transition"].values, axis1=-2, axis2=-1)
    return compared(posterior["coefs"].values, posterior["covariance"].values, stay)


@functools.cache
def unedited():
    return draws_of(run())


BLOCKS = {"coefs": "normal block", "precision": "Wishart block", "transition": "Dirichlet block", "regime": "FFBS"}
EDITS = {
    "hyperparameter": (lambda: {"model": edited(("lags, tightness, decay", "lags, 0.05, decay"))}, BLOCKS),
    "hyperprior": (
        lambda: {
            "model": edited(
                before("mean, sd =", 'tightness = numpyro.sample("tightness", dist.LogNormal(jnp.log(0.6), 0.5))')
            )
        },
        {**BLOCKS, "tightness": "NUTS"},
    ),
    "student prior": (
        lambda: {"priors": {"coefs": dist.StudentT(2.0, 0, prior_sd(0.05))}},
        {**BLOCKS, "coefs": "NUTS"},
    ),
    "laplace prior": (
        lambda: {"model": edited(("dist.Normal(mean, sd)", "dist.Laplace(mean, sd)")), "tightness": 0.05},
        {**BLOCKS, "coefs": "NUTS"},
    ),
    "lkj": (
        lambda: {"model": edited((WISHART, LKJ))},
        {
            "coefs": "normal block",
            "transition": "Dirichlet block",
            "regime": "FFBS",
            "sd": "NUTS",
            "correlation": "NUTS",
        },
    ),
    "student likelihood": (
        lambda: {"model": edited(("dist.MultivariateNormal(x @", "dist.MultivariateStudentT(3.0, x @"))},
        {**BLOCKS, "coefs": "NUTS", "precision": "NUTS"},
    ),
    "factor": (
        lambda: {
            "model": edited(
                before("if regimes <= 2", 'numpyro.factor("equal", -200 * (coefs[0, 1] - 2 * coefs[1, 2]) ** 2)')
            )
        },
        {**BLOCKS, "coefs": "NUTS"},
    ),
    "asymmetric": (lambda: {"priors": {"transition": dist.Dirichlet(STICKY_FIRST)}}, BLOCKS),
}


@pytest.mark.posterior
def test_the_unedited_model():
    assert_same(unedited(), answer(None))


@pytest.mark.slow
def test_nuts_agrees_with_gibbs():
    fit = run(sampler="nuts")
    assert {site: step.updater for site, step in fit.plan.items()} == {
        **dict.fromkeys(BLOCKS, "NUTS"),
        "regime": "FFBS",
    }
    assert_same(draws_of(fit), unedited())


@pytest.mark.slow
def test_labels_are_swapped_in_sites_that_nuts_holds():
    fit = run(sampler="nuts", **EDITS["asymmetric"][0]())
    assert_same(draws_of(fit), answer("asymmetric"))


@pytest.mark.slow
def test_the_student_option_is_a_student_likelihood():
    fit = run(errors="student", df=3)
    assert fit.plan["mixing"].updater == "gamma block"
    assert_same(draws_of(fit), answer("student likelihood"))


@pytest.mark.posterior
@pytest.mark.parametrize("edit", EDITS)
def test_edit(edit):
    arguments, updaters = EDITS[edit]
    fit = run(**arguments())
    assert {site: step.updater for site, step in fit.plan.items()} == updaters
    assert ("keep your labels" in fit.plan.notes[0]) == (edit == "asymmetric")
    assert_same(draws_of(fit), answer(edit))
    # The comparison could fail: the unedited model's draws do not pass it.
    assert np.abs(z_scores(unedited(), answer(edit))).max() > 2 * LIMIT
    assert np.isfinite(fit.irf(3)).all()
    if edit == "asymmetric":  # The user's regime 1 is the persistent one, which here is the calm one.
        assert fit.regimes().sel(regime=1, time="1995-01-01") < 0.5
