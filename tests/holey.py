"""Fits with one scattered set of parameters, whose missing values are drawn by their block; and dense algebra."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

import macrozoo as mz
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trees import take
from macrozoo.kernels.xla.mapping import Mapped
from macrozoo.models.registry import definition, resolved
from macrozoo.running.analyses import of_data
from macrozoo.running.functions import with_function
from macrozoo.running.planning import blocks_of, make_planner
from macrozoo.running.posterior import Posterior, Readout
from macrozoo.running.recording import make_record
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule

SITE = "missing_values"


def punched(data, share=0.1, after=3, seed=0):
    """With scattered holes after the first dates, and a ragged end."""
    hidden = np.random.default_rng(seed).random(data.shape) < share
    dates = data.index.get_level_values(0)
    hidden[dates < dates.min() + after] = False
    hidden[dates >= dates.max() - 1, 0] = True
    hidden[dates == dates.max(), -1] = False
    return data.mask(hidden)


def planted(name, data, draws=4, model=None, **options):
    """The fit, and the model function's point at its first draw."""
    with numerics():
        name, model = resolved(name, model, data)
        request = prepare(definition(name), data, model, None, options, verbs_own=())
        planner = make_planner(request, "gibbs")
        point = planner.point.at(planner.scatterer.start(np.random.default_rng(1)))
        if "coefs" in point.values:  # Starting values give exogenous series no effect.
            point = point.at({"coefs": point.values["coefs"] + 0.01 * (request.problem.free is None)})
        values = take({k: v[None] for k, v in point.values.items()}, np.zeros(draws, int))
        if SITE in values:
            holes = blocks_of(request)
            lagged = request.problem.lagged
            block = holes[lagged.linked or not lagged.group.max()]

            def many(item):
                return jax.vmap(block.conditional(planner.point.at(item)).sample)(
                    jax.random.split(jax.random.key(0), draws)
                )

            values |= take(Mapped(many, 1)(take(values, [0])), 0)
        readout = Readout(request, planner, None)
        shown, motion, violations, bounds, densities = readout._read_each(values)
    statistics = {"divergences": np.zeros(draws, int), "accepted": {}, **densities}
    labelling = request.definition.labelling or "prior" if request.regimes > 1 else ""
    worst, sites = (
        {k: v.max() for k, v in violations.items()},
        {k: v for k, v in values.items() if k not in readout.transient},
    )
    ends = {k: (low.min(), high.max()) for k, (low, high) in bounds.items()}
    posterior = Posterior(sites, shown, motion, worst, statistics, Plan([], []), labelling, {}, ends)
    settings = {"sampler": "gibbs", "edited": model is not None, "model_source": None, "priors": {}}
    settings |= of_data(request, data)
    record = make_record(request, posterior, Schedule(draws // 2, 0, 2, 1, 0), settings)
    return mz.Fit(with_function(record, request)), replace(point, values=take(values, 0))


def with_presample(fit):
    """Its draws all take the first's presample, as a filter's reference must."""
    record = fit._record
    first = (
        record.groups["design"]["imputed_cells"].values
        < (len(record.data) - len(record.periods)) * record.data.shape[1]
    )
    values = record.groups["states"]["imputed_values"].values
    values[..., first] = values[0, 0, first]
    return record.completed([0])[0, : len(record.data) - len(record.periods)]


def stacked_normal(coefs, roots, presample):
    """The mean and covariance of all a VAR's values, with a root for each period, given those of the presample."""
    (lags, n), periods = presample.shape, len(roots)
    lagged, errors = np.eye((lags + periods) * n), np.zeros(((lags + periods) * n,) * 2)
    for t, root in enumerate(roots, lags):
        now = slice(t * n, (t + 1) * n)
        errors[now, now] = root
        for lag in range(1, lags + 1):
            lagged[now, (t - lag) * n : (t - lag + 1) * n] = -coefs[:, 1 + (lag - 1) * n : 1 + lag * n]
    inverse = np.linalg.inv(lagged)
    return inverse @ np.r_[presample.ravel(), np.tile(coefs[:, 0], periods)], inverse @ errors @ errors.T @ inverse.T


def conditioned(mean, covariance, data, lags, weights=None):
    """Given the values of `data` after its presample. `weights` are those of a slower series, by column."""
    rows, values = [], pd.DataFrame(data).to_numpy()
    for t, column in np.argwhere(~np.isnan(values)):
        own, row = (weights or {}).get(column, [1]), np.zeros((len(mean) // values.shape[1], values.shape[1]))
        if t >= max(lags, len(own) - 1):
            row[t + 1 - len(own) : t + 1, column] = own
            rows.append((row.ravel(), values[t, column]))
    loadings, known = map(np.array, zip(*rows, strict=True))
    gain = np.linalg.solve(loadings @ covariance @ loadings.T, loadings @ covariance).T
    return mean + gain @ (known - loadings @ mean), covariance - gain @ loadings @ covariance
