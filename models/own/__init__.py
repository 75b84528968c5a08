"""A model of the user's own: any function of a VAR's `y` and `x`, or of a panel's."""

from dataclasses import replace

from macrozoo.analysis.linear import PanelResults, VARResults
from macrozoo.data.layouts import Panel, TimeSeries
from macrozoo.models.definition import Definition, SamplerSpec
from macrozoo.models.inputs import Inputs, require_one_chain
from macrozoo.models.own import data, model, motion, panel_model
from macrozoo.models.volatility import level_moves
from macrozoo.record.names import Labelling
from macrozoo.report.panels import PanelReport

_TABLES = ("exogenous", "covariates")
_DATED = ("y", "x", "covariates", "centred_covariates")

DEFINITION = Definition(
    name="own",
    title="A model of your own",
    citation="",
    function=model.model,
    edit=model.model,
    layout=TimeSeries(tables=_TABLES),
    dims={"coefs": ("variable", "regressor"), "precision": ("variable", "variable_2"), "regime": ("time",)},
    motion=motion.Unstored(),
    inputs=Inputs(
        options=data.OwnOptions,
        data_options=("lags",),
        problem=data.problem,
        blank_problem=data.blank_problem,
        dated=dict.fromkeys((*_DATED, "dates"), 0),
        offered={
            "dates": None,
            "covariates": "covariates",
            "centred_covariates": "covariates",
            "covariate_scale": None,
        },
        check=require_one_chain,
    ),
    sampler=SamplerSpec(blocks=(), initial_values=data.initial_values, moves=level_moves),
    results=VARResults,
)

PANEL = replace(
    DEFINITION,
    name="own_panel",
    title="A panel model of your own",
    function=panel_model.model,
    edit=panel_model.model,
    layout=Panel(tables=_TABLES),
    dims={**{name: ("unit", *dims) for name, dims in DEFINITION.dims.items()}, "coefs_mean": DEFINITION.dims["coefs"]},
    labelling=Labelling.PRIOR,
    inputs=replace(DEFINITION.inputs, dated={**dict.fromkeys(_DATED, 1), "dates": 0}, check=data.check_panel),
    results=PanelResults,
    report=PanelReport,
)
