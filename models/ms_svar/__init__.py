"""Markov-switching structural VAR, identified by changes in volatility."""

from macrozoo.models.definition import Definition
from macrozoo.models.ms_svar import course, data, model, motion, sampler, shocks
from macrozoo.models.var import CENTRING

DEFINITION = Definition(
    name="ms_svar",
    title="Markov-switching structural VAR, identified by changes in volatility",
    citation=(
        "Netšunajev, A. and K. Glass (2016), “Uncertainty and Employment Dynamics in the Euro Area and the US”, "
        "SFB 649 Discussion Paper 2016-002."
    ),
    function=model.ms_svar,
    options=data.SVAROptions,
    tables=("exogenous",),
    data_options=("lags",),
    dims={
        "coefs": ("variable", "regressor"),
        "precision": ("regime", "variable", "variable_2"),
        "mean_impact": ("variable", "shock"),
        "log_variance": ("shock", "regime"),
        "transition": ("regime", "next_regime"),
        "regime": ("time",),
        "mixing": ("time",),
    },
    problem=data.problem,
    blank_problem=data.blank_problem,
    blocks=sampler.BLOCKS,
    jointly_normal={"coefs": 0},
    guess=sampler.guess,
    motion=motion.SwitchingVAR(),
    courses=course.courses,
    dated={"y": 0, "x": 0},
    canonical=shocks.canonical,
    shocks=shocks.shocks,
    correction=CENTRING,
)
