"""Global VAR with drifting coefficients and factor stochastic volatility in the mean."""

from macrozoo.models.definition import VOLATILITY, WEIGHTS, Definition
from macrozoo.models.tvp_gvar import course, data, model, motion, moves, sampler

_ROWS = ("unit", "variable")

DEFINITION = Definition(
    name="tvp_gvar",
    title="Global VAR with drifting coefficients",
    citation=(
        "Pfarrhofer, M. (2019), “Measuring International Uncertainty Using Global Vector Autoregressions with "
        "Drifting Parameters”."
    ),
    function=model.tvp_gvar,
    options=data.GlobalOptions,
    tables=(),
    data_options=("lags", "foreign_lags", "factors", "anchors", "volatility_floor", "keep_repeats"),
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
    problem=data.problem,
    blank_problem=data.blank_problem,
    blocks=sampler.BLOCKS,
    jointly_normal={"constant_deviation": 2},
    guess=sampler.guess,
    motion=motion.GlobalVAR(),
    courses=course.courses,
    dated={"y": 2, "observed": 2, "source": 2, "residuals": 2, "x": 1, "weights": 0},
    moves=moves.moves,
    hidden=("constant", "drift", "loadings"),
    panel=True,
    links=(WEIGHTS,),
    states=("factors",),
    transient=("walk", "volatility_walk"),
    parts={
        "uncertainty": (VOLATILITY, *(f"{name}_variance" for name in sampler.SHRUNK)),
        "impact_response": ("impact",),
        "constant": ("constant_mean", "constant_deviation"),
        "drift_size": ("drift_mean", "drift_deviation"),
        "loadings": ("free_loadings",),
        "volatility_drift": ("volatility_scale", "volatility_level"),
    },
    tame=sampler.tame,
)
