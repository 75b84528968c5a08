"""The command line. Heavy imports wait in `commands`, so that --help and --version answer at once."""

import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

_READ_OPTION = r"\b(sheet|encoding|decimal|missing|frequency|series|header|layout|dates?|unit|where|rename)="

Out = Annotated[Path, Option(metavar="RUN", help="Folder for the report, tables and draws.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier run in that folder.")]
Draws = Annotated[int | None, Option(help="Draws that each chain keeps.")]
Used = Annotated[int | None, Option(help="About how many of the saved draws to use.")]
Warmup = Annotated[int | None, Option(help="Sweeps that each chain first discards.")]
Chains = Annotated[int | None, Option(help="Number of chains.")]
Thin = Annotated[int | None, Option(help="Sweeps for each kept draw.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same draws.")]
Reading = Annotated[
    list[str] | None,
    Option("--read", metavar="OPTION=VALUE", help="How to read the file, such as sheet=monthly. May be repeated."),
]
Device = Annotated[str | None, Option(metavar="cpu|gpu", help="By default, a GPU if JAX finds one.")]
UntilRHat = Annotated[float | None, Option(metavar="R", help="Go on until every R-hat is below this.")]
UntilEss = Annotated[float | None, Option(metavar="N", help="Go on until every parameter has N effective draws.")]
MaxMinutes = Annotated[float | None, Option(metavar="M", help="Stop then, with the draws so far.")]
ModelFile = Annotated[Path | None, Option(help="A Python file to run, as printed by `macrozoo source`.")]
RunsModelFile = Annotated[Path | None, Option(help="The run's own model file, if its results need it. It is run.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler, to run the fits on its workers.")]
Workers = Annotated[int | None, Option(metavar="N", help="Run the fits in this many processes on this machine.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"macrozoo {version('macrozoo')}")
        raise typer.Exit


@app.callback()
def root(
    _: Annotated[bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Bayesian macroeconomic models: edit the model, and the sampler stays exact."""


@app.command()
def demo(
    out: Annotated[
        Path | None, Option(metavar="RUN", help="By default, the first free of runs/demo, runs/demo-2, ...")
    ] = None,
    draws: Draws = None,
    warmup: Warmup = None,
    chains: Chains = None,
    thin: Thin = None,
    seed: Seed = None,
    device: Device = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Fit ms_svar to US quarterly data, and write a report."""
    from macrozoo.cli import commands

    settings = _given(draws=draws, warmup=warmup, chains=chains, thin=thin, seed=seed)
    commands.demo(out, overwrite, settings, device, not quiet)


@app.command()
def fit(
    data: Annotated[str, Argument(help="A data file, fred:CODE, or a spec file that ends in .toml.")],
    out: Out,
    model: Annotated[str | None, Option(metavar="NAME", help="A model from `macrozoo list`.")] = None,
    reading: Reading = None,
    options: Annotated[
        list[str] | None, Option("--set", metavar="OPTION=VALUE", help="A model option. May be repeated.")
    ] = None,
    model_file: ModelFile = None,
    columns: Annotated[
        str | None, Option(metavar="A,B,...", help="The series to use, in order. By default, all.")
    ] = None,
    units: Annotated[str | None, Option(metavar="A,B,...", help="A panel's units to use. By default, all.")] = None,
    start: Annotated[str | None, Option(metavar="DATE", help="The first date to use, presample included.")] = None,
    end: Annotated[str | None, Option(metavar="DATE", help="The last date to use.")] = None,
    sampler: Annotated[str | None, Option(help="gibbs (the default), nuts or mixed.")] = None,
    tempering: Annotated[int | None, Option(metavar="N", help="Replicas in each chain, to weigh modes.")] = None,
    lowest_power: Annotated[float | None, Option(help="Of the likelihood, in tempering. By default 0.")] = None,
    draws: Draws = None,
    warmup: Warmup = None,
    chains: Chains = None,
    thin: Thin = None,
    seed: Seed = None,
    until_r_hat: UntilRHat = None,
    until_ess: UntilEss = None,
    max_minutes: MaxMinutes = None,
    device: Device = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Fit a model to your data, and write a report."""
    from macrozoo.cli import commands
    from macrozoo.cli.flags import names

    goal = _given(until_r_hat=until_r_hat, until_ess=until_ess, max_minutes=max_minutes)
    goal |= _given(tempering=tempering, lowest_power=lowest_power)
    flags = _given(
        model_file=model_file and str(model_file),
        data=_given(start=start, end=end, units=None if units is None else names(units)),
        sampler=_given(method=sampler, draws=draws, warmup=warmup, chains=chains, thin=thin, seed=seed, **goal),
    )
    spec = commands.specified(data, model, reading or [], options or [], columns, flags)
    commands.fit(spec, out, overwrite, device, not quiet)


@app.command()
def resume(
    run: Annotated[Path, Argument(help="The folder of a run that was stopped, or that is to be extended.")],
    draws: Annotated[int | None, Option(help="A new total of draws for each chain.")] = None,
    until_r_hat: UntilRHat = None,
    until_ess: UntilEss = None,
    max_minutes: MaxMinutes = None,
    model_file: ModelFile = None,
    device: Device = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Go on with a run, to exactly the draws of an unbroken one."""
    from macrozoo.cli import commands

    changes = _given(draws=draws, until_r_hat=until_r_hat, until_ess=until_ess, max_minutes=max_minutes)
    commands.resume(run, model_file, changes, commands.Cluster(scheduler, workers, device), not quiet)


@app.command()
def batch(
    grid: Annotated[Path, Argument(help="A spec file with a table [grid].")],
    out: Annotated[Path | None, Option(metavar="DIR", help="By default, runs/ and the grid file's name.")] = None,
    model_file: ModelFile = None,
    device: Device = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Fit every combination in a grid, and compare them. Run again, it does what is missing."""
    from macrozoo.cli import commands

    where = commands.Cluster(scheduler, workers, device)
    if not commands.batch(grid, out or Path("runs", grid.stem), model_file, where, not quiet):
        raise typer.Exit(1)


@app.command()
def read(
    data: Annotated[str, Argument(help="A data file, fred:CODE, or a spec file, for the data that it prepares.")],
    reading: Reading = None,
) -> None:
    """Print a table as it was understood, as CSV."""
    from macrozoo.cli import printing

    printing.read(data, reading or [])


@app.command()
def study(
    name: Annotated[str, Argument(help="A study from `macrozoo list`.")],
    out: Annotated[Path | None, Option(metavar="RUN", help="By default, the first free of runs/NAME, ...")] = None,
    data: Annotated[
        Path | None, Option(metavar="DIR", help="Its data's folder. Leave it out to see what it needs.")
    ] = None,
    simulated: Annotated[
        bool, Option("--simulated", help="Use simulated data, marked as such on every figure.")
    ] = False,
    draws: Draws = None,
    warmup: Warmup = None,
    chains: Chains = None,
    thin: Thin = None,
    seed: Seed = None,
    device: Device = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Make a paper's figures and tables, ours beside the paper's."""
    from macrozoo.cli import commands

    settings = _given(draws=draws, warmup=warmup, chains=chains, thin=thin, seed=seed)
    commands.study(
        name, data, simulated, out, overwrite, settings, commands.Cluster(scheduler, workers, device), not quiet
    )


@app.command()
def report(
    run: Annotated[Path, Argument(help="A folder that a command or fit.save wrote.")],
    name: Annotated[str | None, Option("--fit", metavar="NAME", help="Which fit, of a study's several.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="By default, RUN/report.html or RUN/NAME.html.")] = None,
    model_file: RunsModelFile = None,
) -> None:
    """Write a saved fit's report."""
    from macrozoo.cli import commands

    commands.report(run, name, model_file, out)


@app.command()
def forecast(
    run: Annotated[Path, Argument(help="A folder that a command or fit.save wrote.")],
    horizon: Annotated[int | None, Option(help="Periods ahead. By default 12, or 8 quarters, or 3 years.")] = None,
    conditions: Annotated[Path | None, Option(metavar="FILE", help="Future values, with free cells empty.")] = None,
    regime: Annotated[str | None, Option(metavar="PATH", help="Such as 1, or 1,1,,2, or 'USA=1,1;DEU=2'.")] = None,
    uncertainty: Annotated[str | None, Option(metavar="PATH", help="Log-volatility, such as 2,1.5,1.")] = None,
    shocks: Annotated[str | None, Option(metavar="A,B,...", help="The shocks that meet the conditions.")] = None,
    levels: Annotated[bool, Option("--levels", help="Conditions and results are in the untransformed levels.")] = False,
    events: Annotated[
        list[str] | None, Option("--event", metavar="TEXT", help="Such as 'gdp < 0'. May be repeated.")
    ] = None,
    new: Annotated[Path | None, Option(metavar="FILE", help="Newer data, to forecast from their end.")] = None,
    indicators: Annotated[Path | None, Option(metavar="FILE", help="Newer indicators, for a nowcast.")] = None,
    exogenous: Annotated[Path | None, Option(metavar="FILE", help="Their future values, if the fit has any.")] = None,
    covariates: Annotated[Path | None, Option(metavar="FILE", help="Likewise.")] = None,
    paths: Annotated[int | None, Option(help="Paths of hidden states that each draw weighs.")] = None,
    draws: Used = None,
    seed: Seed = None,
    name: Annotated[str | None, Option("--fit", metavar="NAME", help="Which fit, of a study's several.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The page. By default, RUN/forecast.html.")] = None,
    model_file: RunsModelFile = None,
) -> None:
    """Forecast from a saved fit. Print the quantiles as CSV, and write a page."""
    from macrozoo.cli import from_runs
    from macrozoo.cli.flags import names

    files = _given(new=new, conditions=conditions, indicators=indicators, exogenous=exogenous, covariates=covariates)
    states, settings = _given(regime=regime, uncertainty=uncertainty), _given(paths=paths, draws=draws, seed=seed)
    settings |= _given(levels=levels, shocks=None if shocks is None else names(shocks))
    from_runs.forecast(run, name, model_file, horizon, files, states, events or [], settings, out)


@app.command()
def compare(
    runs: Annotated[list[Path], Argument(help="Folders of fits to one sample.")],
    names: Annotated[
        list[str] | None, Option("--fit", metavar="NAME", help="A fit of one study's folder. Repeat it.")
    ] = None,
    by: Annotated[str | None, Option(help="elpd (the default), or marginal_likelihood.")] = None,
    particles: Annotated[int | None, Option(help="For models whose likelihood needs a particle filter.")] = None,
    draws: Used = None,
    seed: Seed = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The page. By default, compare.html in the first.")] = None,
    model_files: Annotated[
        list[Path] | None, Option("--model-file", help="One for each run that has a function of yours, in their order.")
    ] = None,
) -> None:
    """Rank saved fits by how well they predict, and show what differs between them."""
    from macrozoo.cli import from_runs

    from_runs.compare(
        runs, names or [], model_files or [], _given(by=by, particles=particles, draws=draws, seed=seed), out
    )


@app.command()
def source(model: Annotated[str, Argument(help="A model from `macrozoo list`.")]) -> None:
    """Print a model function, ready to edit and pass as --model-file."""
    from macrozoo.running.editing import source

    print(source(model), end="")


@app.command("list")
def list_all() -> None:
    """List the models, their options, and the studies."""
    from macrozoo.cli import commands

    print(commands.catalogue())


def _given(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _show(
    usual: Callable[..., None], message: Warning | str, category: type[Warning], *place: Any, **more: Any
) -> None:
    if category.__name__ == "DataNotice":
        print(f"Note: {message}", file=sys.stderr)
    else:
        usual(message, category, *place, **more)


def main() -> None:
    # A series may have any name, and a Windows console or a log may not take every character.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show, warnings.showwarning)
            app(prog_name="macrozoo")
    except Exception as error:
        from macrozoo.kernels.errors import InputError, MacrozooError

        if not isinstance(error, MacrozooError):
            raise
        hint = (
            " On the command line, that is --read OPTION=VALUE; in a spec, a key of the source."
            if re.search(_READ_OPTION, str(error))
            else ""
        )
        print(f"Error: {error}{hint}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
