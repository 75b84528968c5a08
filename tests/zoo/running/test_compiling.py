"""What may change between two fits without a compilation."""

from functools import partial

import numpy as np
import numpyro.distributions as dist
import pytest
from samples import before, edited, monthly_indicators, panel_data, ragged_data, slow, switching_data

import macrozoo as mz
from macrozoo.kernels.xla import compiling

SHORT = {"lags": 1, "draws": 30, "warmup": 30, "chains": 1, "progress": False}
CASES = {
    "ms_svar": (switching_data(), {}, {"tightness": 0.001, "decay": 2}),
    "threshold_var": (switching_data(), {}, {"tightness": 0.001}),
    "panel_ms_var": (panel_data(), {}, {"precision_df": 5.0, "precision_scale": 0.3}),
    "panel_ms_midas": (ragged_data(), {"indicators": monthly_indicators(), "errors": "student"}, {"df": 7.5}),
    "tvp_gvar": (panel_data(), {}, {"uncertainty_variance": 0.05}),
}


@pytest.mark.parametrize("name", ["ms_svar", *map(slow, list(CASES)[1:])])
def test_new_data_and_hyperparameters_trace_no_program_and_take_effect(name, monkeypatch):
    data, options, changes = CASES[name]
    first = mz.fit(name, data, **SHORT, **options)
    trace = compiling._compiled

    def only_for_results(function, *example):
        assert "redrawn" in repr(function), f"it traced {function} again"  # tvp_gvar's check of stability
        return trace(function, *example)

    monkeypatch.setattr(compiling, "_compiled", only_for_results)
    monkeypatch.setattr(compiling, "_compile", lambda _: pytest.fail("it compiled again"))
    second = mz.fit(name, data, **SHORT, **options, **changes)
    other = mz.fit(name, data + np.random.default_rng(0).normal(0, 0.2, data.shape), **SHORT, **options)
    assert not first.idata.posterior.equals(second.idata.posterior) and not first.idata.posterior.equals(
        other.idata.posterior
    )
    if "tightness" in changes:
        slopes = (fit.idata.posterior["coefs"][..., 1:3].std(("chain", "draw")) for fit in (second, first))
        assert (next(slopes) < next(slopes) / 10).all()


@pytest.mark.parametrize("name", ["ms_svar", *map(slow, list(CASES)[1:])])
def test_a_fit_that_reuses_programs_has_the_draws_of_one_that_traces_its_own(name, monkeypatch):
    data, options, changes = CASES[name]
    revised = 2 * data + np.random.default_rng(0).normal(0, 0.2, data.shape)
    mz.fit(name, data, **SHORT, **options)
    reused = mz.fit(name, revised, **SHORT, **options, **changes)
    monkeypatch.setattr(compiling, "_made", {})
    monkeypatch.setattr(compiling, "recall", lambda _: None)
    assert reused.idata.posterior.equals(mz.fit(name, revised, **SHORT, **options, **changes).idata.posterior)


@pytest.mark.posterior
def test_a_replaced_priors_new_values_compile_nothing_and_take_effect(monkeypatch):
    def fitted(centre, sd):
        prior = dist.Normal(centre, sd).expand([2, 3])
        return mz.fit("ms_svar", switching_data(), regimes=1, priors={"coefs": prior}, **SHORT).idata.posterior["coefs"]

    assert fitted(0, 1).std() > 0.1
    monkeypatch.setattr(compiling, "_compile", lambda _: pytest.fail("it compiled again"))
    assert abs(fitted(0.25, 1e-4) - 0.25).max() < 1e-3


@pytest.mark.posterior
def test_an_edits_own_argument_compiles_nothing_and_takes_effect(monkeypatch):
    model = edited(("df: float,", "df: float, width: float = 2.0,"), ("Normal(mean, sd)", "Normal(mean, width * sd)"))
    fit = partial(mz.fit, "ms_svar", switching_data(), model=model, regimes=1, **SHORT)
    assert abs(fit().idata.posterior["coefs"][..., 1:]).max() > 0.3
    monkeypatch.setattr(compiling, "_compile", lambda _: pytest.fail("it compiled again"))
    assert abs(fit(width=1e-6).idata.posterior["coefs"][..., 1:]).max() < 0.01


def test_forgetting_frees_compiled_code_but_not_what_is_in_use(monkeypatch):
    monkeypatch.setattr(compiling, "_executables", {})
    double = compiling.compiled(lambda x: 2 * x, np.ones(3))
    assert compiling._executables
    compiling.forget()
    assert not compiling._executables and double(np.ones(3)).sum() == 6


@pytest.mark.posterior
def test_an_edit_may_branch_on_a_hyperparameter():
    model = edited(before("periods, n = y.shape", "tightness = 1e-4 if tightness < 0.1 else tightness"))
    fit = mz.fit("ms_svar", switching_data(), model=model, regimes=1, tightness=0.05, **SHORT)
    assert abs(fit.idata.posterior["coefs"][..., 1:]).max() < 1e-3
