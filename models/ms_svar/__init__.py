"""Markov-switching structural VAR, identified by changes in volatility."""

from macrozoo.models.definition import Definition
from macrozoo.models.ms_svar import course, function, motion, problem, shocks, sweep
from macrozoo.models.var import CENTRING

DEFINITION = Definition(
    name="ms_svar",
    title="Markov-switching structural VAR, identified by changes in volatility",
    citation=(
        "Netšunajev, A. and K. Glass (2016), “Uncertainty and Employment Dynamics in the Euro Area and the US”, "
        "SFB 649 Discussion Paper 2016-002."
    ),
    function=function.ms_svar,
    options=problem.SVAROptions,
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
    problem=problem.problem,
    blank_problem=problem.blank_problem,
    blocks=sweep.BLOCKS,
    jointly_normal={"coefs": 0},
    guess=sweep.guess,
    motion=motion.SwitchingVAR(),
    courses=course.courses,
    dated={"y": 0, "x": 0},
    canonical=shocks.canonical,
    shocks=shocks.shocks,
    correction=CENTRING,
)
