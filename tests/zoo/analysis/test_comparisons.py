"""`mz.compare`, the pages, and the two commands, on planted draws."""

import io
from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from planted import CASES, MODELS, OUTSIDE, SERIES, fit_of, scattered
from samples import planted_draws, planted_fit, slow, switching_data
from scipy import stats

import macrozoo as mz

DATA = switching_data(61, ["=v"])


def exact_posterior(prior_sd, draws=4000):
    """An AR(1) with a known variance and normal priors, and its exact leave-one-out log densities."""
    y, x = DATA.to_numpy()[1:, 0], np.c_[np.ones(60), DATA.to_numpy()[:-1]]

    def posterior(rows):
        covariance = np.linalg.inv(x[rows].T @ x[rows] / 6 + np.eye(2) / prior_sd**2)
        return covariance @ x[rows].T @ y[rows] / 6, covariance

    left = [posterior(np.arange(60) != t) for t in range(60)]
    terms = [stats.norm.logpdf(y[t], x[t] @ m, np.sqrt(6 + x[t] @ c @ x[t])) for t, (m, c) in enumerate(left)]
    coefs = np.random.default_rng(0).multivariate_normal(*posterior(slice(None)), draws)
    return planted_fit(coefs[:, None], np.full((draws, 1, 1, 1), 6.0), names=["=v"]), np.array(terms)


def test_the_table_matches_exact_leave_one_out():
    (loose, loose_terms), (tight, tight_terms) = exact_posterior(3), exact_posterior(0.02)
    table, gap = mz.compare({"tight": tight, "loose": loose}, draws=4000), tight_terms - loose_terms
    assert list(table.index) == ["loose", "tight"] and not table.warnings
    # The largest term's weights leave a Monte Carlo error of about 0.03.
    np.testing.assert_allclose(table["elpd"], [loose_terms.sum(), tight_terms.sum()], atol=0.15)
    np.testing.assert_allclose(table.iloc[1, 1:3].astype(float), [gap.sum(), gap.std() * 60**0.5], atol=0.15)
    assert table.loc["tight", "effective_parameters"] < table.loc["loose", "effective_parameters"]


def test_different_samples_are_refused_by_name():
    fit = fit_of("student")
    record, changed = fit._record, SERIES.copy()
    changed.iloc[9, 0] += 1
    for other, message in [
        (fit_of("threshold_var"), "1990Q3 to 1999Q4, and 1990Q4 to 1999Q4. .* start the data of fit 1 in 1990Q2"),
        (mz.Fit(replace(record, data=changed)), "'a' in 1992Q2 is"),
        (mz.Fit(replace(record, data=SERIES.add_prefix("x"))), "only one has the series"),
        (SERIES, "fit 2 is a DataFrame"),
        (fit_of("ms_svar"), "needs 50 draws"),
    ]:
        with pytest.raises(mz.InputError, match=message):
            mz.compare(fit, other)
    with pytest.raises(mz.InputError, match="two different fits"):
        mz.compare([fit])


def test_a_likelihood_that_is_conditional_says_so():
    with pytest.warns(mz.FitWarning, match="conditional on its paths"):
        table = mz.compare(fit_of("tvp_gvar", 60), fit_of("tvp_gvar", 60, drift=0))
    assert "conditional on every path" in table["hidden_states"].iloc[0]


@pytest.mark.posterior
def test_the_commands_answer_from_saved_runs(cli, tmp_path):
    exact_posterior(3, 200)[0].save("loose")
    exact_posterior(0.02, 200)[0].save("tight")
    code, out, _ = cli("compare", "tight", "loose")
    assert code == 0 and out.index("loose") < out.index("tight")
    assert "loose predicts best" in (tmp_path / "tight" / "compare.html").read_text("utf-8")

    fit = fit_of("ms_svar")
    fit.save("run")
    OUTSIDE.rename_axis("date").to_csv("oil.csv")
    (tmp_path / "new.csv").write_text("date;a;$b$;<c>\n2000Q1;1,5;2;3\n")
    (tmp_path / "path.csv").write_text("date,a,<c>\n2000Q2,,1\n2000Q3,4,\n")
    flags = ["--horizon", "3", "--exogenous", "oil.csv", "--new", "new.csv", "--conditions", "path.csv"]
    code, out, told = cli("forecast", "run", *flags, "--regime", "1,,2", "--event", "<c> > 0")
    assert code == 0 and "<c> > 0, at least once by then" in told
    update = fit.update(mz.read("new.csv"), exogenous=OUTSIDE)
    draws = update.forecast(3, conditions={"a": [None, 4], "<c>": [1]}, regime=[1, None, 2], exogenous=OUTSIDE)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out), index_col=[0, 1]), mz.forecasts.table(draws))
    page = (tmp_path / "run" / "forecast.html").read_text("utf-8")
    assert "Scenario" in page and "&lt;c&gt; &gt; 0" in page and "<c>" not in page

    for arguments, message in [
        (("forecast", "run"), "needs their values"),
        (("forecast", "loose", "--regime", "1"), "no regimes"),
        (("forecast", "loose", "--out", "oil.csv"), "is not a report"),
        (("compare", "run", "loose"), "different samples"),
    ]:
        code, _, told = cli(*arguments)
        assert code == 2 and message in told


@pytest.mark.posterior
def test_a_report_takes_a_scheme_a_scenario_an_update_and_another_fit(tmp_path):
    coefs, covariance, *_ = planted_draws(60, lags=1)
    fit = planted_fit(coefs, covariance).identified({"<demand>": {"v0": "+", "v1": "+"}})
    new = fit._record.data[-1:].set_axis(fit._record.periods[-1:] + 1)
    extras = [fit.forecast(2, regime=1), fit.update(new), planted_fit(coefs / 2, covariance)]
    page = fit.report(tmp_path / "r.html", include=extras).read_text("utf-8")
    titles = ["How often the restrictions are met", "Forecast", "Regimes in real time", "Historical decomposition"]
    for title in (*titles, "Posterior predictive check", "Your forecast", "Regimes with newer data", "Predictive fit"):
        assert f">{title}<" in page
    assert "<demand>" not in page and "&lt;demand&gt; raises v0" in page


@pytest.mark.parametrize("name", [slow(name) for name in MODELS])
def test_every_model_has_every_figure(name):
    fit, given = fit_of(name), {"exogenous": OUTSIDE} if name == "ms_svar" else {}
    given |= {"covariates": OUTSIDE} if name == "panel_ms_var" else {}
    figures = [fit.plot.forecast(3, **given), fit.plot.decomposition(start=1995), fit.plot.predictive()]
    figures += [fit.plot.beside(fit_of(name, 4)), *([] if name == "tvp_gvar" else [fit.plot.regimes(filtered=True)])]
    request, (_, data, options), priors = scattered(name).request, CASES[name], None
    if name == "panel_ms_var":  # Its own prior's lags are explosive.
        priors = {"lag_coefs": dist.Normal(0, 0.2).expand(request.sites["lag_coefs"].shape)}
    if name == "tvp_gvar":
        with pytest.raises(mz.InputError, match="most of its draws overflow"):
            mz.prior_predictive(name, data, draws=50, **options)
        priors = request.definition.inputs.simulation_priors(request.sites, request.problem.arguments)
    prior = mz.prior_predictive(name, data, priors=priors, draws=50, **options)
    assert all(figure._repr_png_() for figure in (*figures, prior.plot()))
