"""Fits of every model whose draws are scattered points, with what the model function itself says at each."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from samples import monthly_indicators, panel_data, panel_options, ragged_data, switching_data, trade

import macrozoo as mz
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trees import stack, take
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition, resolved
from macrozoo.running.functions import with_function
from macrozoo.running.posterior import Posterior
from macrozoo.running.recording import make_record
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule

NAMES = ("a", "$b$", "<c>")
SERIES = switching_data(40, NAMES)
OUTSIDE = pd.DataFrame({"oil": np.cos(np.arange(60))}, pd.period_range("1990Q1", periods=60, freq="Q"))
PANEL = panel_data(30, "ABC")
GLOBAL = panel_data(30, "ABC").sort_index()
GLOBAL.loc[(slice("1993Q1", None), "C"), "spread"] = GLOBAL.loc[(slice("1993Q1", None), "A"), "spread"].to_numpy()
WEIGHTS = pd.concat(
    {y: trade("ABC", y.year) for y in pd.period_range("1990", "1997", freq="Y")}, names=["time", "unit"]
)
MONTHLY = monthly_indicators()
_PANEL = {**panel_options(PANEL), "covariates": OUTSIDE, "lags": 2, "min_duration": 3}
CASES = {
    "ms_svar": ("ms_svar", SERIES, {"lags": 2, "exogenous": OUTSIDE}),
    "student": ("ms_svar", SERIES, {"lags": 2, "errors": "student"}),
    "threshold_var": ("threshold_var", SERIES, {"lags": 2, "max_delay": 3, "threshold": "$b$"}),
    "panel_ms_var": ("panel_ms_var", PANEL, _PANEL),
    "cross": ("panel_ms_var", PANEL, {**_PANEL, "cross_lags": True, "switching_lags": True, "errors": "normal"}),
    "panel_ms_midas": (
        "panel_ms_midas",
        ragged_data(),
        {"lags": 2, "indicator_lags": 4, "indicators": MONTHLY[:"1997-07"]},
    ),
    "tvp_gvar": (
        "tvp_gvar",
        GLOBAL,
        {"lags": 1, "foreign_lags": 2, "factors": 2, "weights": WEIGHTS, "drifting_impact": True},
    ),
}
MODELS = ["ms_svar", "threshold_var", "panel_ms_var", "panel_ms_midas", "tvp_gvar"]
_LABELS = {"ms_svar": "volatility", "threshold_var": "rule", "tvp_gvar": ""}


class Planted(NamedTuple):
    request: object
    posterior: Posterior
    # The observed site's mean and scale, in the function's own units.
    mean: np.ndarray
    scale: np.ndarray


@cache
def scattered(case):
    name, data, options = CASES[case]
    model, rng = definition(name), np.random.default_rng(0)
    with jax.enable_x64():
        request = prepare(model, data, None, None, options, verbs_own=())
        arguments = request.problem.arguments
        given = stack([model.sampler.initial_values({**arguments, "regimes": request.regimes}, rng) for _ in range(6)])
        # What has no guess is normal around 0, or a matrix of rates.
        spare = {k: np.zeros((6, *site.shape)) for k, site in request.sites.items() if site.latent}
        spare |= {"precision_rate": spare["precision_rate"] + np.eye(2)} if "precision_rate" in spare else {}
        draws = {key: given.get(key, value) for key, value in spare.items()}

        def read(values):
            point = request.point.at(values)
            family, shown = point.sites["y"].family, {k: v for k, v in point.deterministic.items() if k == "regime"}
            scale = family.scale_tril if family.event_shape else family.scale
            return *model.motion.read(point, arguments), shown, family.loc, scale

        motion, violations, shown, mean, scale = Mapped(read)(draws)
    statistics, violations = (
        {"divergences": np.zeros(6, int), "accepted": {}},
        {k: v.max() for k, v in violations.items()},
    )
    bounds = {"threshold": (-9.0, 9.0)} if model.regime_names else {}
    posterior = Posterior(
        draws, shown, motion, violations, statistics, Plan([], []), _LABELS.get(name, "growth"), {}, bounds
    )
    return Planted(request, posterior, mean, scale)


def fit_of(case, copies=0, path=None, **motion):
    """Six scattered draws, or copies of the first. `motion` and `path` replace its parameters and regimes."""
    request, posterior, *_ = scattered(case)
    index = np.zeros(copies, int) if copies else np.arange(6)
    parts = {name: take(getattr(posterior, name), index) for name in ("sites", "deterministic", "motion", "statistics")}
    parts["sites"] = {k: v for k, v in parts["sites"].items() if k not in request.definition.sampler.transient}
    for name, value in motion.items():
        parts["motion"][name] = np.broadcast_to(value, parts["motion"][name].shape).copy()
    if path is not None:
        parts["sites"]["regime"] = np.broadcast_to(path, parts["sites"]["regime"].shape).copy()
    settings = {"sampler": "gibbs", "edited": False, "model_source": None, "priors": {}}
    return mz.Fit(make_record(request, replace(posterior, **parts), Schedule(len(index) // 2, 0, 2, 1, 0), settings))


def first(case):
    """The parameters that `fit_of` copies."""
    return take(scattered(case).posterior.motion, 0)


def tables(case):
    return {name: OUTSIDE for name in ("exogenous", "covariates") if name in CASES[case][2]}


def pooled(array):
    return array.values.reshape(-1, *array.shape[2:])


def from_prior(name, data, copies=0, model=None, **options):
    """A fit of an edited function whose draws are four from its prior, with tame coefficients; or copies of one."""
    with numerics():
        name, model = resolved(name, model, data)
        request = prepare(definition(name), data, model, None, options, verbs_own=())
        latent, rng = [k for k, site in request.sites.items() if site.latent], np.random.default_rng(0)
        tame = {k: 0.15 * rng.normal(size=(4, *request.sites[k].shape)) for k in latent if "coefs" in k}

        def read(item):
            keys = dict(zip(latent, jax.random.split(jax.random.key(item[0]), len(latent)), strict=True))
            trace = request.point.at(item[1]).run(lambda site: site["fn"].sample(keys[site["name"]]))
            point = request.point.at({k: jax.numpy.asarray(trace[k]["value"]) for k in latent})
            shown = {k: v for k, v in point.deterministic.items() if k == "regime"}
            return point.values, shown, *request.definition.motion.read(point, request.problem.arguments)

        index = np.zeros(copies, int) if copies else np.arange(4)
        draws, shown, motion, violations = take(Mapped(read, batch=4)((np.arange(4), tame)), index)
    statistics, worst = {"divergences": 0 * index, "accepted": {}}, {k: v.max() for k, v in violations.items()}
    labelling = request.definition.labelling or "prior" if request.regimes > 1 else ""
    posterior = Posterior(draws, shown, motion, worst, statistics, Plan([], []), labelling, {})
    settings = {"sampler": "gibbs", "edited": True, "model_source": None, "priors": {}}
    record = make_record(request, posterior, Schedule(len(index) // 2, 0, 2, 1, 0), settings)
    return mz.Fit(with_function(record, request)), take(draws, 0), request
