"""Markov-switching structural VAR, identified by changes in volatility."""

from macrozoo.data.layouts import TimeSeries
from macrozoo.models.definition import Definition, SamplerSpec
from macrozoo.models.inputs import Inputs, require_one_chain
from macrozoo.models.ms_svar import data, model, motion, report, results, sampler, shocks
from macrozoo.models.var import CENTRING
from macrozoo.models.volatility import level_moves

DEFINITION = Definition(
    name="ms_svar",
    title="Markov-switching structural VAR, identified by changes in volatility",
    citation=(
        "Netšunajev, A. and K. Glass (2016), “Uncertainty and Employment Dynamics in the Euro Area and the US”, "
        "SFB 649 Discussion Paper 2016-002."
    ),
    function=model.ms_svar,
    layout=TimeSeries(tables=("exogenous", "covariates")),
    dims={
        "coefs": ("variable", "regressor"),
        "precision": ("regime", "variable", "variable_2"),
        "mean_impact": ("variable", "shock"),
        "log_variance": ("shock", "regime"),
        "transition": ("regime", "next_regime"),
        "regime": ("time",),
        "mixing": ("time",),
    },
    motion=motion.SwitchingVAR(),
    inputs=Inputs(
        options=data.SVAROptions,
        data_options=("preset", "lags", "prior", "intercept", "block_exogenous"),
        newer_options=("preset", "prior", "intercept", "block_exogenous"),
        problem=data.problem,
        blank_problem=data.blank_problem,
        dated={"y": 0, "x": 0, "dates": 0, "centred_covariates": 0},
        offered={"dates": None, "first_x": None, "centred_covariates": "covariates", "covariate_scale": None},
        correction=CENTRING,
        check=require_one_chain,
    ),
    sampler=SamplerSpec(
        blocks=sampler.BLOCKS,
        initial_values=sampler.initial_values,
        moves=level_moves,
        canonical=shocks.canonical,
        log_copies=shocks.log_copies,
        jointly_normal={"coefs": 1},
    ),
    results=results.SVARResults,
    report=report.SVARReport,
)
