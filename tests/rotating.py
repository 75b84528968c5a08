"""What the tests of identification and of scenarios share: one known VAR, as a fit."""

import numpy as np
import pandas as pd

import macrozoo as mz
from macrozoo.analysis.identification import arguments, schemes
from macrozoo.kernels.infer.plan import Plan
from macrozoo.kernels.numerics import numerics
from macrozoo.models.registry import definition
from macrozoo.running import analyses
from macrozoo.running.posterior import Posterior
from macrozoo.running.recording import make_record
from macrozoo.running.request import prepare
from macrozoo.running.schedule import Schedule

NAMES = ["v0", "v1", "v2"]
IMPACT = np.array([[1.0, 0.6, -0.3], [-0.8, 2.0, 0.4], [0.3, -0.2, 0.5]])
# The intercept, and two lags.
COEFS = np.array(
    [
        [0.2, 0.5, 0.1, -0.3, 0.1, 0.0, 0.1],
        [-0.1, 0.2, 0.4, 0.3, -0.1, 0.2, 0.0],
        [0.3, 0.1, -0.1, 0.6, 0.0, 0.05, -0.2],
    ]
)


def restrictions_of(signs, variables, **more):
    names = NAMES[:variables]
    setting = arguments.Setting(names, [], None, [])
    return schemes.restrictions(arguments.described(arguments.Arguments(signs, **more), setting), names)


def simulated(periods=60, seed=0):
    """Data, and their structural shocks after the presample."""
    shocks, rows = np.random.default_rng(seed).normal(size=(periods - 2, 3)), [np.zeros(3)] * 2
    for own in shocks:
        rows.append(COEFS @ np.r_[1, rows[-1], rows[-2]] + IMPACT @ own)
    dates = pd.period_range("1990Q1", periods=periods, freq="Q")
    return pd.DataFrame(rows, dates, NAMES), pd.DataFrame(shocks, dates[2:])


def responses(horizon, impact=IMPACT, coefs=COEFS):
    """(horizon, variable, shock), by a plain loop."""
    found = [0 * impact, impact]
    for _ in range(horizon):
        found.append(coefs[:, 1:4] @ found[-1] + coefs[:, 4:] @ found[-2])
    return np.array(found[1:])


def known_fit(draws=4, data=None, impacts=IMPACT):
    """Each draw is that VAR with one regime, or has the next of `impacts`."""
    data = simulated()[0] if data is None else data
    with numerics():
        request = prepare(definition("ms_svar"), data, None, None, {"lags": 2, "regimes": 1}, verbs_own=())
    impacts = np.resize(impacts, (draws, 1, 3, 3))
    one = {"coefs": COEFS[None], "df": [np.inf], "transition": [[1.0]], "initial": [1.0], "lags": 2}
    motion = {k: np.stack([np.asarray(v)] * draws) for k, v in one.items()}
    motion["root"] = np.linalg.cholesky(impacts @ impacts.mT)
    statistics = {"divergences": np.zeros(draws, int), "accepted": {}}
    posterior = Posterior({"coefs": motion["coefs"][:, 0]}, {}, motion, {}, statistics, Plan([], []), "", {})
    settings = {"sampler": "gibbs", "edited": False, "model_source": None, "priors": {}, "notices": []}
    settings |= analyses.of_data(request, data)
    return mz.Fit(make_record(request, posterior, Schedule(draws // 2, 0, 2, 1, 0), settings))
