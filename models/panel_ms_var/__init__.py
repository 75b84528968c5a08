"""Panel Markov-switching VAR with interacting chains."""

from macrozoo.models.definition import Correction, Definition
from macrozoo.models.panel_ms_var import course, data, mirror, model, motion, options, sampler

DEFINITION = Definition(
    name="panel_ms_var",
    title="Panel Markov-switching VAR with interacting chains",
    citation=(
        "Billio, M., R. Casarin, F. Ravazzolo and H. K. van Dijk (2015), “Interconnections between Eurozone and US "
        "Booms and Busts using a Bayesian Panel Markov-Switching VAR Model”."
    ),
    function=model.panel_ms_var,
    options=options.PanelOptions,
    tables=("covariates",),
    data_options=("preset", "lags", "groups", "standardise", "cross_lags"),
    dims={
        "intercept": ("unit", "regime", "variable"),
        "intercept_mean": ("regime", "pooled_variable"),
        "precision_rate": ("regime", "variable", "variable_2"),
        "logits": ("unit", "regime", "to_regime", "term"),
        "regime": ("unit", "time"),
        "mixing": ("unit", "time"),
    },
    problem=data.problem,
    blank_problem=data.blank_problem,
    blocks=sampler.BLOCKS,
    jointly_normal={"lag_coefs": 1},
    guess=sampler.guess,
    motion=motion.PanelSwitchingVAR(),
    courses=course.courses,
    dated={"y": 1, "x": 1, "group_weights": 0, "centred_covariates": 1},
    moves=mirror.moves,
    systems=motion.systems,
    panel=True,
    weights=("weights",),
    states=("mixing",),
    correction=Correction("logits", "term_scale", 1.0, data.unscaled_covariates),
)
