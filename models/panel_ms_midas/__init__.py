"""Panel Markov-switching MIDAS."""

from macrozoo.models.definition import Definition
from macrozoo.models.panel_ms_midas import course, data, model, motion, moves, options, sampler

DEFINITION = Definition(
    name="panel_ms_midas",
    title="Panel Markov-switching MIDAS",
    citation=(
        "Casarin, R., C. Foroni, M. Marcellino and F. Ravazzolo (2016), “Uncertainty Through the Lenses of a "
        "Mixed-Frequency Bayesian Panel Markov Switching Model”."
    ),
    function=model.panel_ms_midas,
    options=options.MidasOptions,
    tables=(),
    data_options=("lags", "indicator_lags", "skip", "pool_by", "lag_weights", "step", "degree", "order_by"),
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
    problem=data.problem,
    blank_problem=data.blank_problem,
    blocks=sampler.BLOCKS,
    jointly_normal={"series_effect": 2},
    guess=sampler.guess,
    motion=motion.PanelMidas(),
    courses=course.courses,
    dated=dict.fromkeys(("y", "observed", "x", "z", "row_state"), 1),
    one_regime=motion.one_regime,
    moves=moves.moves,
    hidden=("design",),
    panel=True,
    ragged=True,
    states=("mixing",),
    parts={"coefs": ("series_effect",), "error_sd": ("variance", "unit_precision", "series_precision")},
)
