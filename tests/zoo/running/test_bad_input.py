"""Each mistake gets one message that names it, before anything compiles."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from samples import edited, switching_data

import macrozoo as mz

DATA = switching_data(40, ("gdp", "cpi", "rate"))


def changed(value):
    data = DATA.astype(object) if isinstance(value, str) else DATA.copy()
    data.loc["1992Q3", "cpi"] = value
    return data


def needs_more(y, x, width): ...


MISTAKES = {
    "a gap.*no row for 1992Q3": {"data": DATA.drop(pd.Period("1992Q3"))},
    "a gap.*no row for 1990Q2": {"data": DATA.drop(pd.Period("1990Q2")).to_timestamp()},
    "1990Q3 is repeated": {"data": pd.concat([DATA, DATA.iloc[[2]]])},
    "'cpi'.*missing value at 1992Q3.*complete from 1992Q4 to 1999Q4": {"data": changed(np.nan)},
    "'cpi'.*infinite.*1992Q3": {"data": changed(-np.inf)},
    "'cpi'.*holds text: 'n.d.' at 1992Q3": {"data": changed("n.d.")},
    "'country'.*holds text": {"data": DATA.assign(country=pd.Categorical(["US"] * 40))},
    "'when'.*not real numbers": {"data": DATA.assign(when=DATA.index.to_timestamp())},
    "'flat' is constant": {"data": DATA.assign(flat=0.1)},
    "collinear: 'gdp', 'rate', 'total'": {"data": DATA.assign(total=(DATA.gdp - 2 * DATA.rate + 1).round(6))},
    "collinear: 'trend', 'trend .lagged.'": {"data": DATA.assign(trend=range(40))},
    "collinear: 'gdp', 'change', 'gdp .lagged.'": {"data": DATA.assign(change=DATA.gdp.diff()).iloc[1:]},
    "Too few rows: the data have 12.*at least 14": {"data": DATA.iloc[:12]},
    "Too few rows: the data have 1,": {"data": DATA.iloc[:1]},
    "no rows": {"data": DATA.iloc[:0]},
    "no series": {"data": DATA[[]]},
    "no dates": {"data": DATA.reset_index(drop=True)},
    "Two columns.*'gdp'": {"data": DATA.set_axis(["gdp", "gdp", "rate"], axis=1)},
    "MultiIndex": {"data": pd.concat({"US": DATA})},
    "not str.*mz.read": {"data": "macro.csv"},
    "Unknown model 'ms_var'. Did you mean 'ms_svar'": {"name": "ms_var"},
    "Pass an edited function by keyword": {"name": edited()},
    "Unknown option 'lag'. Did you mean 'lags'": {"lag": 2},
    "Unknown option 'draw'. Did you mean 'draws'": {"draw": 2},
    "lags=0 is not valid": {"lags": 0},
    "lags=2.5 is not valid": {"lags": 2.5},
    "lags=True is not valid": {"lags": True},
    "tightness=nan is not valid": {"tightness": np.nan},
    "errors='t' is not valid.*'student'": {"errors": "t"},
    "'df' applies to Student-t errors only": {"df": 4},
    "own_lag has 2 values for 3 variables": {"own_lag": np.ones(2)},
    "own_lag 'rates'. Did you mean 'rate'": {"own_lag": {"rates": 1}},
    "chains must be a whole number": {"chains": 0},
    "seed must be a whole number": {"seed": -1},
    "Unknown sampler 'NUTS'. Did you mean 'nuts'": {"sampler": "NUTS"},
    "small discrete parameter": {"sampler": "mixed"},
    "column in exogenous 'oil'": {"exogenous": ["oil"]},
    "no row for 1990Q1 in the exogenous": {"exogenous": DATA.gdp.rename("oil").iloc[1:] ** 2},
    "'gdp' is a column of both": {"exogenous": DATA[["gdp"]]},
    "'one' is constant": {"exogenous": DATA[[]].assign(one=1)},
    "Unknown site 'transitions'. Did you mean 'transition'": {
        "priors": {"transitions": dist.Dirichlet(np.ones((2, 2)))}
    },
    r"shape \(3, 3\), but the site has shape \(2, 2\)": {"priors": {"transition": dist.Dirichlet(np.ones((3, 3)))}},
    r"\.expand\(\[3, 13\]\)": {"priors": {"coefs": dist.Laplace(0, 1)}},
    "wrong support.*sum to 1": {"priors": {"transition": dist.Beta(np.ones((2, 2)), 1)}},
    "Give a NumPyro distribution": {"priors": {"coefs": 0.1}},
    "'y' is observed": {"priors": {"y": dist.Normal(0, 1)}},
    "needs an argument 'width'": {"model": needs_more},
    "'tightness' would have no effect": {"model": needs_more, "tightness": 1},
    r"failed at <string>, line \d+: NameError": {"model": edited(("x @ coefs.T", "x @ coef.T"))},
    "no observed site 'y'": {"model": edited((", obs=y", ""))},
    "MarkovChain site named 'regime'": {"model": edited(('sample("regime"', 'sample("state"'))},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_fit(message, monkeypatch):
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *_: pytest.fail("compiled before refusing"))
    with pytest.raises(mz.InputError, match=message):
        mz.fit(**{"name": "ms_svar", "data": DATA, "progress": False, **MISTAKES[message]})
