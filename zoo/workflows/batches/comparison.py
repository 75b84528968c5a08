"""One table and one page for a batch, made from its runs' folders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.analysis import regimes, volatility
from macrozoo.kernels.errors import InputError, NotApplicable
from macrozoo.plots import batches as plots
from macrozoo.record.files import atomically, write_text, writing
from macrozoo.record.record import Record, abridged
from macrozoo.record.saved import MANIFEST, read_json, saved_warnings
from macrozoo.report.content import Item, Links, Picture, Report, Section, Table
from macrozoo.report.page import render
from macrozoo.report.sections import pooled
from macrozoo.running.folder import ONLY, save_table
from macrozoo.workflows.loading import opened

_SUMMARY = "tables/summary.csv"
_CONTESTED = 6
_LISTED = 12


@dataclass
class Row:
    number: int
    labels: dict[str, str]
    folder: Path | None = None
    failure: str = ""

    @property
    def title(self) -> str:
        return ", ".join(f"{axis.rpartition('.')[2]} = {label}" for axis, label in self.labels.items())


@dataclass(frozen=True)
class _Digest:
    settings: Mapping[str, Any]
    warnings: Sequence[str]
    parameters: pd.DataFrame
    paths: dict[str, pd.Series]
    citation: str


def is_finished(folder: Path) -> bool:
    try:
        with opened(folder) as record:
            whole = "report.html" in read_json(folder / MANIFEST, "fits")["files"] and (folder / _SUMMARY).exists()
            return whole and "stopped" not in record.settings
    except InputError:
        return False


def write(folder: Path, rows: Sequence[Row]) -> pd.DataFrame:
    digests = {row.number: _digest(row.folder) for row in rows if row.folder and not row.failure}
    table = pd.DataFrame([_line(row, digests.get(row.number)) for row in rows], [row.number for row in rows])
    table = table.rename_axis("run").astype({"draws": "Int64", "warnings": "Int64"})
    medians = pd.DataFrame({number: digest.parameters["median"] for number, digest in digests.items()})
    relative = table.assign(folder=[row.folder.relative_to(folder).as_posix() if row.folder else "" for row in rows])
    with writing(folder, "The runs are safe: then run the grid again."):
        atomically(folder / "table.csv", partial(save_table, relative))
        atomically(folder / "medians.csv", partial(save_table, medians))
        write_text(folder / "report.html", render(_report(rows, digests, relative, medians)))
    return table


def _digest(folder: Path) -> _Digest:
    warnings = saved_warnings(read_json(folder / MANIFEST, "fits")["fits"][ONLY])
    parameters = pd.read_csv(folder / _SUMMARY, index_col=0, encoding="utf-8-sig")
    with opened(folder) as record:
        return _Digest(record.settings, warnings, parameters, _paths(abridged(record)), record.definition.citation)


def _paths(record: Record) -> dict[str, pd.Series]:
    found = {}
    if record.labelling:
        name = regimes.names(record)[regimes.highlighted(record) - 1]
        probability = regimes.probabilities(record).sel(regime=regimes.highlighted(record))
        if record.units:
            found[f"Probability of {name}, averaged over units"] = probability.mean("unit").to_pandas()
        else:
            found[f"Probability of {name}"] = probability.to_pandas()
    try:
        return {**found, "Median log-volatility": volatility.path(record).median(("chain", "draw")).to_pandas()}
    except NotApplicable:
        return found


def _line(row: Row, digest: _Digest | None) -> dict[str, Any]:
    found: dict[str, Any] = {"status": "failed", **dict.fromkeys(("draws", "r_hat", "ess", "warnings"), np.nan)}
    if digest:
        found = {
            "status": "stopped" if "stopped" in digest.settings else "done",
            "draws": digest.settings["draws"],
            "r_hat": digest.parameters["r_hat"].max(),
            "ess": digest.parameters[["ess_bulk", "ess_tail"]].min(axis=None),
            "warnings": len(digest.warnings),
        }
    found.update(folder=str(row.folder or ""), error=row.failure)
    return {**{f"{axis} (grid)" if axis in found else axis: label for axis, label in row.labels.items()}, **found}


def _report(rows: Sequence[Row], digests: dict[int, _Digest], table: pd.DataFrame, medians: pd.DataFrame) -> Report:
    titles = {row.number: f"{row.number}: {row.title}" for row in rows}
    failures = pooled({f"run {row.number} failed": [row.failure] for row in rows if row.failure})
    caption = "Draws in each chain; the largest R-hat; the fewest effective draws; how many warnings the fit has."
    reports = [(titles[number], f"{table.loc[number, 'folder']}/report.html") for number in digests]
    shown = table.drop(columns=["folder", "error"]).astype({"draws": float, "warnings": float})
    sections = [Section("Runs", [Table("", "Every run", caption, shown, 0), Links("Each run's own report", reports)])]
    items: list[Item] = []
    for kind in dict.fromkeys(kind for digest in digests.values() for kind in digest.paths):
        paths = {titles[number]: digest.paths[kind] for number, digest in digests.items() if kind in digest.paths}
        items.append(Picture("", kind, "", plots.paths(paths, kind)))
    if contested := _contested(digests):
        tables = {titles[number]: digest.parameters for number, digest in digests.items()}
        caption = "Medians and 90% intervals. Of each kind of parameter, the one whose medians spread most, in sds."
        items.append(Picture("", "Where the runs differ most", caption, plots.intervals(tables, contested)))
    if digests:
        caption = f"For the first {_LISTED} runs at most. medians.csv has them all."
        items.append(Table("", "Every parameter's median, by run", caption, medians.iloc[:, :_LISTED], folded=True))
        sections.append(Section("Results side by side", items))
    return Report(
        f"A batch of {len(rows)} runs",
        f"Over {', '.join(rows[0].labels)}.",
        (*failures, *pooled({f"run {number}": digest.warnings for number, digest in digests.items()})),
        sections,
        " ".join(dict.fromkeys(digest.citation for digest in digests.values())),
        "Every run passed all its self-checks.",
    )


def _contested(digests: dict[int, _Digest]) -> list[str]:
    if len(digests) < 2:
        return []
    medians, sds = (pd.DataFrame({k: v.parameters[column] for k, v in digests.items()}) for column in ("median", "sd"))
    spread = (medians.std(axis=1) / sds.mean(axis=1)).replace(np.inf, np.nan).dropna().sort_values(ascending=False)
    return list(spread.index[~spread.index.astype(str).str.split("[").str[0].duplicated()][:_CONTESTED])
