"""A sixth model, to show what one takes: a VAR with uncorrelated errors, and a result, check, figure and section."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from macrozoo.data.layouts import TimeSeries
from macrozoo.kernels import GammaBlock, NormalBlock
from macrozoo.kernels.errors import Message
from macrozoo.models.definition import Definition, SamplerSpec
from macrozoo.models.inputs import Inputs, Options, Problem, require_no_chain
from macrozoo.models.ms_svar.motion import SwitchingVAR
from macrozoo.models.ms_svar.results import SVARResults
from macrozoo.models.var import regressor_names, regressors
from macrozoo.plots.accessor import Plots
from macrozoo.plots.style import grid
from macrozoo.report.content import Picture, Section
from macrozoo.report.fit_report import FitReport


def toy(y, x):
    coefs = numpyro.sample("coefs", dist.Normal(0, 10).expand([y.shape[1], x.shape[1]]))
    variance = numpyro.sample("variance", dist.InverseGamma(2, 1).expand([y.shape[1]]))
    numpyro.sample("y", dist.Normal(x @ coefs.T, jnp.sqrt(variance)), obs=y)


class ToyOptions(Options):
    lags: int = 1


def problem(data, tables, options):
    series, lags, names = data.to_numpy(), options.lags, list(data.columns)
    arguments = {"y": series[lags:], "x": regressors(series, lags, series[:, :0]), "lags": lags}
    coords = {"time": data.index[lags:], "variable": names, "regressor": regressor_names(names, lags, [])}
    return Problem(arguments, coords, {"lags": lags})


class ToyResults(SVARResults):
    extras = ("persistence",)

    def persistence(self):
        return np.diagonal(self.record.posterior["coefs"].mean(("chain", "draw")).values, 1)

    def state_warnings(self):
        if self.persistence().max() > 0.1:
            yield Message("persistent", "The toy's series are persistent.")


class ToyPlots(Plots):
    def persistence(self):
        figure, axes = grid(1, 1, (4, 2))
        axes[0, 0].plot(self.results.persistence())
        return figure


class ToyReport(FitReport):
    def sections(self):
        return [
            Section("The toy's own", [Picture("own", "Own lags", "", self.plot.persistence())]),
            *super().sections(),
        ]


DEFINITION = Definition(
    name="toy",
    title="A toy",
    citation="",
    function=toy,
    layout=TimeSeries(),
    dims={"coefs": ("variable", "regressor"), "variance": ("variable",), "regime": ("time",)},
    motion=SwitchingVAR(),
    inputs=Inputs(
        options=ToyOptions,
        data_options=("lags",),
        problem=problem,
        blank_problem=problem,
        dated={"y": 0, "x": 0},
        check=require_no_chain,
    ),
    sampler=SamplerSpec(blocks=(NormalBlock("coefs"), GammaBlock("variance")), initial_values=lambda *_: {}),
    results=ToyResults,
    plots=ToyPlots,
    report=ToyReport,
)
