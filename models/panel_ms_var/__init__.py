"""Panel Markov-switching VAR with interacting chains."""

from macrozoo.data.layouts import Panel
from macrozoo.models.definition import Definition, SamplerSpec
from macrozoo.models.inputs import Correction, Inputs, require_chain_for_each_unit
from macrozoo.models.panel_ms_var import data, mirror, model, motion, options, plots, report, results, sampler
from macrozoo.record.names import Labelling

DEFINITION = Definition(
    name="panel_ms_var",
    title="Panel Markov-switching VAR with interacting chains",
    citation=(
        "Billio, M., R. Casarin, F. Ravazzolo and H. K. van Dijk (2015), “Interconnections between Eurozone and US "
        "Booms and Busts using a Bayesian Panel Markov-Switching VAR Model”."
    ),
    function=model.panel_ms_var,
    layout=Panel(tables=("covariates", "exogenous"), weights=("weights",)),
    dims={
        "intercept": ("unit", "regime", "variable"),
        "intercept_mean": ("regime", "pooled_variable"),
        "precision_rate": ("regime", "variable", "variable_2"),
        "logits": ("unit", "regime", "to_regime", "term"),
        "regime": ("unit", "time"),
        "mixing": ("unit", "time"),
    },
    motion=motion.PanelSwitchingVAR(),
    labelling=Labelling.GROWTH,
    inputs=Inputs(
        options=options.PanelOptions,
        data_options=("preset", "lags", "groups", "standardise", "cross_lags"),
        newer_options=("exogenous",),
        problem=data.problem,
        blank_problem=data.blank_problem,
        dated={"y": 1, "x": 1, "group_weights": 0, "centred_covariates": 1, "dates": 0},
        offered={"dates": None},
        correction=Correction("logits", "term_scale", 1.0, data.unscaled_covariates),
        check=require_chain_for_each_unit,
    ),
    sampler=SamplerSpec(
        blocks=sampler.BLOCKS,
        initial_values=sampler.initial_values,
        moves=mirror.moves,
        jointly_normal={"lag_coefs": 1},
        states=("mixing",),
    ),
    results=results.PanelVARResults,
    plots=plots.PanelVARPlots,
    report=report.PanelVARReport,
)
