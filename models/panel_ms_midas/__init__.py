"""Panel Markov-switching MIDAS."""

from macrozoo.data.layouts import RaggedPanel
from macrozoo.models.definition import Definition, SamplerSpec
from macrozoo.models.inputs import Inputs, require_chain_for_each_unit
from macrozoo.models.panel_ms_midas import data, model, motion, moves, options, plots, report, results, sampler
from macrozoo.record.names import Labelling

DEFINITION = Definition(
    name="panel_ms_midas",
    title="Panel Markov-switching MIDAS",
    citation=(
        "Casarin, R., C. Foroni, M. Marcellino and F. Ravazzolo (2016), “Uncertainty Through the Lenses of a "
        "Mixed-Frequency Bayesian Panel Markov Switching Model”."
    ),
    function=model.panel_ms_midas,
    layout=RaggedPanel(),
    dims={
        "common": ("regime", "term"),
        "series_effect": ("equation", "regime", "term"),
        "unit_variance": ("regime", "family"),
        "lag_shape": ("indicator", "shape_parameter"),
        "transition_mean": ("regime", "next_regime"),
        "transition": ("unit", "regime", "next_regime"),
        "regime": ("unit", "time"),
        "unit_precision": ("unit",),
        "series_precision": ("equation",),
        "mixing": ("equation", "time"),
    },
    parts={"coefs": ("series_effect",), "error_sd": ("variance", "unit_precision", "series_precision")},
    motion=motion.PanelMidas(),
    labelling=Labelling.GROWTH,
    inputs=Inputs(
        options=options.MidasOptions,
        data_options=("lags", "indicator_lags", "skip", "pool_by", "lag_weights", "step", "degree", "order_by"),
        problem=data.problem,
        blank_problem=data.blank_problem,
        dated={**dict.fromkeys(("y", "observed", "x", "z", "row_state"), 1), "dates": 0},
        offered={"dates": None},
        check=require_chain_for_each_unit,
        simulated_tables=data.simulated_indicator,
    ),
    sampler=SamplerSpec(
        blocks=sampler.BLOCKS,
        integrable=sampler.INTEGRABLE,
        initial_values=sampler.initial_values,
        moves=moves.moves,
        jointly_normal={"series_effect": 2},
        hidden=("design",),
        states=("mixing",),
        budget=24,
    ),
    results=results.MidasResults,
    plots=plots.MidasPlots,
    report=report.MidasReport,
)
