"""Global VAR with drifting coefficients and factor stochastic volatility in the mean."""

from macrozoo.data.layouts import Panel
from macrozoo.models.definition import Definition, SamplerSpec
from macrozoo.models.inputs import Inputs, require_no_chain
from macrozoo.models.tvp_gvar import data, model, motion, moves, plots, report, results, sampler
from macrozoo.record.names import VOLATILITY

_ROWS = ("unit", "variable")

DEFINITION = Definition(
    name="tvp_gvar",
    title="Global VAR with drifting coefficients",
    citation=(
        "Pfarrhofer, M. (2019), “Measuring International Uncertainty Using Global Vector Autoregressions with "
        "Drifting Parameters”."
    ),
    function=model.tvp_gvar,
    layout=Panel(tables=("exogenous",), links=(data.WEIGHTS,)),
    dims={
        **dict.fromkeys(("constant_mean", "constant_mean_variance"), ("variable", "regressor")),
        "constant_deviation_variance": ("variable", "regressor"),
        "constant_deviation": (*_ROWS, "regressor"),
        **dict.fromkeys(("free_loadings", "free_loadings_variance"), (*_ROWS, "factor")),
        **dict.fromkeys(("impact", "volatility_level", "volatility_scale", "volatility_scale_variance"), _ROWS),
        "volatility_walk": (*_ROWS, "time"),
        "factors": ("time", "factor"),
        VOLATILITY: ("time",),
        "regime": ("unit", "time"),
    },
    parts={
        "uncertainty": (VOLATILITY, *(f"{name}_variance" for name in sampler.SHRUNK)),
        "impact_response": ("impact",),
        "constant": ("constant_mean", "constant_deviation"),
        "drift_size": ("drift_mean", "drift_deviation"),
        "loadings": ("free_loadings",),
        "volatility_drift": ("volatility_scale", "volatility_level"),
    },
    motion=motion.GlobalVAR(),
    inputs=Inputs(
        options=data.GlobalOptions,
        data_options=(
            "preset",
            "foreign_averages",
            "lags",
            "foreign_lags",
            "factors",
            "anchors",
            "volatility_floor",
            "keep_repeats",
        ),
        newer_options=("exogenous", "preset", "foreign_averages"),
        earlier_options={"foreign_averages": "standardised"},
        problem=data.problem,
        blank_problem=data.blank_problem,
        dated={"y": 2, "observed": 2, "source": 2, "residuals": 2, "x": 1, "weights": 0},
        simulation_priors=sampler.simulation_priors,
        check=require_no_chain,
    ),
    sampler=SamplerSpec(
        blocks=sampler.BLOCKS,
        initial_values=sampler.initial_values,
        moves=moves.moves,
        jointly_normal={"constant_deviation": 2},
        hidden=("constant", "drift", "loadings"),
        budget=12,
        transient=("walk", "volatility_walk"),
        states=("factors",),
    ),
    results=results.GlobalResults,
    plots=plots.GlobalPlots,
    report=report.GlobalReport,
)
