"""Threshold VAR with stochastic volatility in the mean."""

from macrozoo.data.layouts import TimeSeries
from macrozoo.models.definition import Definition, SamplerSpec
from macrozoo.models.inputs import Inputs
from macrozoo.models.threshold_var import data, edits, model, motion, report, results, sampler
from macrozoo.models.var import CENTRING
from macrozoo.record.names import VOLATILITY, Labelling

DEFINITION = Definition(
    name="threshold_var",
    title="Threshold VAR with stochastic volatility in the mean",
    citation=(
        "Llosa, L. G., F. J. Pérez Forero and V. Tuesta (2022), “Uncertainty Shocks and Financial Regimes in Emerging "
        "Markets”."
    ),
    function=model.threshold_var,
    layout=TimeSeries(tables=("exogenous",)),
    dims={
        "coefs": ("regime", "variable", "regressor"),
        "contemporaneous": ("regime", "pair"),
        "variance": ("variable",),
        VOLATILITY: ("volatility_time",),
        "regime": ("time",),
    },
    regime_names=("calm", "stress"),
    motion=motion.ThresholdVAR(),
    labelling=Labelling.RULE,
    inputs=Inputs(
        options=data.ThresholdOptions,
        data_options=(
            "preset",
            "threshold",
            "lags",
            "volatility_lags",
            "max_delay",
            "threshold_range",
            "block_exogenous",
        ),
        newer_options=("preset", "exogenous", "exogenous_scale", "block_exogenous"),
        problem=data.problem,
        blank_problem=data.blank_problem,
        dated={"y": 0, "x": 0, "history": 0, "dates": 0},
        offered={"dates": None},
        check=edits.check,
        correction=CENTRING,
    ),
    sampler=SamplerSpec(
        blocks=sampler.BLOCKS,
        initial_values=sampler.initial_values,
        moves=sampler.moves,
        jointly_normal={"coefs": 1},
        hidden=(motion.SIGNAL, "design"),
        data_bounded=("threshold",),
    ),
    results=results.ThresholdResults,
    report=report.ThresholdReport,
)
