"""The commands that answer from saved runs: `forecast` and `compare`."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from macrozoo import forecasts
from macrozoo.analysis import comparison
from macrozoo.analysis.results import record_of
from macrozoo.analysis.summary import FitWarning, warnings_text
from macrozoo.data.reading.reader import read
from macrozoo.data.writing import inert
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.numerics import numerics
from macrozoo.models.definition import plots_of
from macrozoo.report import comparisons
from macrozoo.report import forecasts as forecast_report
from macrozoo.report.content import Report, Section
from macrozoo.report.page import write_page
from macrozoo.results.fit import Fit
from macrozoo.running.editing import load_function
from macrozoo.running.weighing import marginal_likelihood
from macrozoo.workflows.comparing import named
from macrozoo.workflows.loading import load, opened


def loaded(run: Path, name: str | None, model_files: list[Path]) -> Fit:
    """A run with a function of the user's takes the first of `model_files`, and removes it."""
    with opened(run.expanduser(), name) as record:
        model, edited = record.definition.name, record.settings["edited"]
    with numerics():
        function = load_function(model_files.pop(0), model) if edited and model_files else None
    return load(run, name, model=function)


def forecast(
    run: Path,
    name: str | None,
    model_file: Path | None,
    horizon: int | None,
    files: Mapping[str, Path | None],
    paths: Mapping[str, str | None],
    events: Sequence[str],
    settings: Mapping[str, Any],
    out: Path | None,
) -> None:
    """`files` are the new data, the conditions and the model's tables. `paths` are the regime's and uncertainty's."""
    fit = loaded(run, name, [model_file] if model_file else [])
    tables = {key: read(file) for key, file in files.items() if file is not None}
    scenario = {key: _path(key, text) for key, text in paths.items() if text is not None}
    scenario |= {"conditions": tables.pop("conditions")} if "conditions" in tables else {}
    horizon, new = forecast_report.usual_horizon(fit.plot) if horizon is None else horizon, tables.pop("new", None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # They are printed below.
        update = None if new is None else fit.update(new, **tables)
        draws = (update or fit).forecast(horizon, **scenario, **settings, **tables)
        free = {key: value for key, value in settings.items() if key != "shocks"}
        baseline = (update or fit).forecast(horizon, **free, **tables) if scenario else None
    doubts = (*fit.warnings, *(update.warnings if update else ()))
    sections = [
        Section(
            "Scenario" if scenario else "Forecast", forecast_report.forecast_items(fit.plot, draws, baseline, events)
        )
    ]
    if update and record_of(fit).labelling:
        sections.append(
            Section("Regimes with the new data", forecast_report.real_time_items(fit.plot, update.regimes()))
        )
    record = record_of(fit)
    subtitle = f"{record.definition.name}, fitted from {record.periods[0]} to {record.periods[-1]}."
    report = Report(sections[0].title, subtitle, doubts, sections, record.definition.citation)
    page = write_page(
        lambda: report, out or run.expanduser() / f"{f'{Path(name).name}-' if name else ''}forecast.html", False
    )

    print(inert(forecast_report.by_period(forecasts.table(draws), fit.plot)).to_csv(lineterminator="\n"), end="")
    told = [warnings_text([*doubts, *draws.attrs["warnings"].splitlines()]), draws.attrs["notes"]]
    if events:
        told.append(
            forecast_report.by_period(forecast_report.event_table(draws, events), fit.plot).to_string(
                float_format="{:.2f}".format
            )
        )
    print(*filter(None, map(str.rstrip, told)), f"The report is at {page.absolute()}", sep="\n", file=sys.stderr)


def _path(flag: str, text: str) -> Any:
    """One value for every period, or a list with nothing between the commas of a free one."""

    def value(part: str) -> Any:
        try:
            return float(part) if part.strip() else None
        except ValueError:
            return part.strip()

    if "=" in text and flag == "regime":
        pairs = [part.rpartition("=") for part in text.split(";")]
        return {unit.strip(): _path("", own) for unit, _, own in pairs}
    if not text.strip(" ,"):
        raise InputError(f"--{flag or 'regime'} has no value. Give one number, or a list such as 1,1,,2.")
    return [*map(value, text.split(","))] if "," in text else value(text)


def compare(
    runs: Sequence[Path], names: Sequence[str], model_files: list[Path], settings: Mapping[str, Any], out: Path | None
) -> None:
    if names and len(runs) > 1:
        raise InputError("--fit names the fits of one study. Give one folder with it, or several without.")
    given = {str(run): loaded(run, None, model_files) for run in ([] if names else runs)}
    fits = named(({name: load(runs[0], name) for name in names} if names else given,))
    table, plot = comparison.ranked(fits, **settings, marginal=marginal_likelihood), plots_of(next(iter(fits.values())))
    page = write_page(
        lambda: comparisons.comparison_report(plot, fits, table), out or runs[0].expanduser() / "compare.html", False
    )
    figures = table.drop(columns="hidden_states", errors="ignore")
    print(warnings_text(table.warnings) + figures.to_string(float_format="{:.2f}".format))
    for name, text in table.get("hidden_states", {}).items():
        print(f"{name}: {text}")
    print(f"\nThe report is at {page.absolute()}")
