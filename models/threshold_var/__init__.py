"""Threshold VAR with stochastic volatility in the mean."""

from macrozoo.models.definition import VOLATILITY, Definition
from macrozoo.models.threshold_var import course, data, edits, model, motion, sampler
from macrozoo.models.var import CENTRING

DEFINITION = Definition(
    name="threshold_var",
    title="Threshold VAR with stochastic volatility in the mean",
    citation=(
        "Llosa, L. G., F. J. Pérez Forero and V. Tuesta (2022), “Uncertainty Shocks and Financial Regimes in Emerging "
        "Markets”."
    ),
    function=model.threshold_var,
    options=data.ThresholdOptions,
    tables=(),
    data_options=("threshold", "lags", "volatility_lags", "max_delay", "threshold_range"),
    dims={
        "coefs": ("regime", "variable", "regressor"),
        "contemporaneous": ("regime", "pair"),
        "variance": ("variable",),
        VOLATILITY: ("volatility_time",),
        "regime": ("time",),
    },
    problem=data.problem,
    blank_problem=data.blank_problem,
    blocks=sampler.BLOCKS,
    jointly_normal={"coefs": 1},
    guess=sampler.guess,
    motion=motion.ThresholdVAR(),
    courses=course.courses,
    dated={"y": 0, "x": 0, "history": 0},
    moves=sampler.moves,
    check=edits.check,
    regime_names=("calm", "stress"),
    hidden=(motion.SIGNAL, "design"),
    data_bounded=("threshold",),
    correction=CENTRING,
)
