"""What the commands do, once their arguments are parsed."""

import csv
import shlex
import sys
import tomllib
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from macrozoo import studies
from macrozoo.analysis.result import Fit
from macrozoo.analysis.structural import select
from macrozoo.data.dates import to_periods
from macrozoo.data.reading import read
from macrozoo.kernels.errors import InputError
from macrozoo.models import registry
from macrozoo.report.content import Report
from macrozoo.report.folder import check_destination, first_free, write_run
from macrozoo.report.sections import build_report
from macrozoo.running import fitting
from macrozoo.running.editing import load_function


class Sample(NamedTuple):
    columns: str | None
    units: str | None
    start: str | None
    end: str | None


def demo(out: Path | None, overwrite: bool, settings: Mapping[str, Any]) -> None:
    from macrozoo.studies import demo

    folder = out or (Path("runs/demo") if overwrite else first_free(Path("runs/demo")))
    _run(
        folder,
        overwrite,
        lambda: {"draws": demo.run(settings)},
        lambda fits, command: demo.report(fits["draws"], command),
    )


def study(name: str, data: Path, out: Path, overwrite: bool, settings: Mapping[str, Any]) -> None:
    chosen = studies.study(name)
    _run(out, overwrite, lambda: chosen.fit(data, settings), lambda fits, command: chosen.report(fits, command, data))


def fit(
    path: Path,
    name: str,
    assignments: Sequence[str],
    model_file: Path | None,
    sample: Sample,
    out: Path,
    overwrite: bool,
    settings: Mapping[str, Any],
) -> None:
    chosen = registry.definition(name)
    options = _options(assignments, chosen.tables)
    named = [column for table in chosen.tables for column in options.get(table, ())]

    def run() -> dict[str, Fit]:
        data = _selected(read(path), sample, named)
        options.update({k: read(options[k]) for k in chosen.weights if isinstance(options.get(k), str)})
        with fitting.numerics():  # Arrays that the file makes as it loads must be float64 too.
            model = load_function(model_file, name) if model_file else None
        return {"draws": fitting.fit(name, data, model=model, **settings, **options)}

    _run(out, overwrite, run, lambda fits, command: build_report(fits["draws"], command))


def catalogue() -> str:
    lines = ["Models"]
    for model in map(registry.definition, registry.FOLDERS):
        lines.append(f"  {model.name}: {model.title}")
        for option, field in model.options.model_fields.items():
            shown = option if field.default is None else f"{option}={field.default}"
            lines.append(f"    {shown:27} {field.description}")
        lines += [f"    {table:27} names of the data's columns to use as such" for table in model.tables]
        lines += [
            f"    {table:27} a dated CSV file with a column for each unit, or {{A=1,B=2}}" for table in model.weights
        ]
    return "\n".join([*lines, "", "Studies", *(f"  {name}: {studies.study(name).title}" for name in studies.NAMES)])


def _run(
    out: Path, overwrite: bool, run: Callable[[], dict[str, Fit]], report: Callable[[Mapping[str, Fit], str], Report]
) -> None:
    check_destination(out, overwrite)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fitting.FitWarning)  # They are printed below, with the fit.
        fits = run()
    command = shlex.join(["macrozoo", *sys.argv[1:]])
    path = write_run(out, overwrite, fits, lambda: report(fits, command))
    for name, result in fits.items():
        print(f"\n[{name}]" if len(fits) > 1 else "", repr(result), sep="\n")
    print(f"\nThe report is at {path.absolute()}")


def _options(assignments: Sequence[str], tables: Sequence[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals and text):
            raise InputError(f"--set takes OPTION=VALUE, such as --set lags=12, not {assignment!r}.")
        if name in (*fitting.KEYWORDS, "name", "data"):
            raise InputError(
                f"{name!r} is not a model option, so --set cannot take it. See `macrozoo fit --help` for its flag."
            )
        if name in options:
            raise InputError(f"--set gives {name!r} twice. Keep one.")
        options[name] = _names(text) if name in tables else _value(text)
    return options


def _value(text: str) -> Any:
    """A TOML value, a list without its brackets, or else plain text. Nothing is evaluated."""
    for form in (text, f"[{text}]"):
        try:
            return tomllib.loads(f"value = {form}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text


def _names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _selected(data: pd.DataFrame, sample: Sample, also: Sequence[str]) -> pd.DataFrame:
    if sample.columns is not None:
        names = _names(sample.columns)
        data = data[select("column", [*names, *(name for name in also if name not in names)], list(data.columns))]
    if sample.units is not None:
        if "unit" not in data.index.names:
            raise InputError("--units selects from a column named 'unit', and the data have none. Name it so.")
        units = data.index.get_level_values("unit")
        data = data[units.isin(select("unit", _names(sample.units), list(units.dropna().unique())))]
    if sample.start is not None:
        data = data[data.index.get_level_values(0).start_time >= _period("--start", sample.start).start_time]
    if sample.end is not None:
        data = data[data.index.get_level_values(0).start_time <= _period("--end", sample.end).end_time]
    return data


def _period(flag: str, text: str) -> pd.Period:
    try:
        return to_periods(pd.Index([text]))[0]
    except InputError:
        raise InputError(f"{flag} takes a date such as 2020, 2020Q1, 2020-01 or 2020-01-31, not {text!r}.") from None
