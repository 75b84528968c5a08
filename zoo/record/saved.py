"""A fit as files, and back: arrays in netCDF, and the rest in JSON. Nothing that is read is ever run."""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.infer.plan import Plan, Step
from macrozoo.models import registry
from macrozoo.record.files import damaged
from macrozoo.record.hdf5 import guarded
from macrozoo.record.record import Record
from macrozoo.results.fit import Fit

FORMAT = 1
MANIFEST = "run.json"
# A run's checkpoint is a folder with a name that no user's would have. In it are these two files.
CHECKPOINT, WORK, LOCK = "checkpoint.mz", "work.json", "lock"

_COMPRESSED = ("states", "motion")


def save_draws(fit: Fit, path: Path) -> None:
    groups, encoding = stored_groups(fit._record)
    with guarded(path) as file:
        xr.DataTree.from_dict(groups).to_netcdf(file, engine="h5netcdf", encoding=encoding)


def stored_groups(record: Record) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """With their encoding."""
    names = stored_names(record)
    groups = {
        k: v.rename({name: names[name] for name in names if name in v.variables}) for k, v in record.groups.items()
    }
    return groups, {f"/{name}": {k: {"zlib": True, "complevel": 1} for k in groups[name]} for name in _COMPRESSED}


def stored_names(record: Record) -> dict[str, str]:
    """netCDF reads a slash, which NumPyro's `scope` puts in site names, as a group."""
    names = [str(name) for group in record.groups.values() for name in group.variables]
    stored = {name: name.replace("/", ".") for name in names if "/" in name}
    return {name: f"{new}." if new in names else new for name, new in stored.items()}


def described(fit: Fit, draws: Path) -> dict[str, Any]:
    """A fit's entry in the manifest, once its draws are written."""
    record = fit._record
    return {
        "sha256": _digest(draws),
        "settings": record.settings,
        "frequency": record.periods.freqstr,
        "plan": {"steps": [asdict(step) for step in fit.plan.values()], "notes": fit.plan.notes},
        "labelling": record.labelling,
        "motion_misses": record.misses,
        "bounds": record.bounds,
        "stored_names": stored_names(record),
        "data_warnings": record.data_warnings,
        "warnings": fit.warnings,
    }


def manifest_text(fits: dict[str, Any], files: list[str]) -> str:
    return json.dumps(_plain({"format": FORMAT, "fits": fits, "files": files}), indent=1, allow_nan=False)


def _plain(value: Any) -> Any:
    """As strict JSON. What that cannot hold becomes text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    kept = math.isfinite(value) if isinstance(value, float) else isinstance(value, str | int | None)
    return value if kept else repr(value)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def load(folder: str | os.PathLike[str], name: str | None = None) -> Fit:
    """Open what `Fit.save` or a command wrote. It gives the same results, and needs no model function.

    Args:
        folder: the run's folder.
        name: which fit, of a study's several.
    """
    with opened(folder_of(folder, "mz.load"), name) as record:
        return Fit(replace(record, groups={key: group.load() for key, group in record.groups.items()}))


def folder_of(given: object, taker: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{taker} takes the path of a run's folder, not a {type(given).__name__}.")
    return Path(given).expanduser()


@contextmanager
def opened(folder: Path, name: str | None = None) -> Iterator[Record]:
    """A record that reads its arrays from the file as they are needed."""
    resumable = (folder / CHECKPOINT / WORK).is_file()
    if not (folder / MANIFEST).is_file():
        if resumable:
            raise InputError(
                f"The run in {folder} is not finished. Resume it, with macrozoo resume or mz.resume. With a time "
                "limit of 0 minutes, that gives the draws so far."
            )
        raise InputError(f"There is no {MANIFEST} in {folder}. Give the folder that fit.save or --out wrote.")
    fits, cure = read_json(folder / MANIFEST, "fits")["fits"], "resume the run" if resumable else "run the fit again"
    if name is None and len(fits) > 1:
        raise InputError(f"The run in {folder} has several fits. Name one of: {', '.join(fits)}.")
    name = next(iter(fits)) if name is None else name
    if name not in fits:
        raise unknown("fit", name, fits)
    path = folder / f"{Path(name).name}.nc"
    with ExitStack() as held:
        try:
            if _digest(path) != fits[name]["sha256"]:
                raise damaged(path, "it is not the file that was written", cure)
            record = _record(fits[name], held.enter_context(xr.open_datatree(path, engine="h5netcdf", cache=False)))
        except InputError:
            raise
        except OSError as error:
            raise damaged(path, error.strerror or str(error), cure) from None
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise damaged(folder / MANIFEST, f"an entry is missing or wrong ({error!r})", cure) from None
        yield record


def read_json(path: Path, entries: str) -> dict[str, Any]:
    """A file that has a format, and a table of `entries`."""
    try:
        content = json.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise damaged(path, getattr(error, "strerror", None) or "it is not valid JSON") from None
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is int and version > FORMAT:
        raise InputError(f"{path} has format {version}, and this version of macrozoo reads up to {FORMAT}. Upgrade it.")
    if version != FORMAT or not isinstance(content.get(entries), dict) or not content[entries]:
        raise damaged(path, "it does not describe a run of macrozoo")
    return content


def _record(entry: dict[str, Any], tree: xr.DataTree) -> Record:
    if (model := entry["settings"]["model"]) not in registry.FOLDERS:
        raise InputError(f"The run's model is {model!r}, which this version of macrozoo lacks. Upgrade it.")
    original = {stored: name for name, stored in entry["stored_names"].items()}
    groups = {str(name): as_saved(node.to_dataset(), original) for name, node in tree.children.items()}
    definition, settings, warnings = registry.definition(model), entry["settings"], entry["data_warnings"]
    data = _frame(groups["constant_data"]["data"], entry["frequency"])
    correction = definition.correction
    if correction and "prior_version" not in settings and correction.site not in settings["priors"]:
        tables = {name: _frame(groups["constant_data"][name], entry["frequency"]) for name in settings["tables"]}
        doubts = correction.edited_function if settings["edited"] else correction.earlier_run
        warnings = dict.fromkeys([*doubts(data, tables, settings["options"]), *warnings])
    return Record(
        definition=definition,
        groups=groups,
        data=data,
        plan=Plan([Step(**step) for step in entry["plan"]["steps"]], entry["plan"]["notes"]),
        settings=settings,
        misses={claim: float(miss) for claim, miss in entry["motion_misses"].items()},
        labelling=entry["labelling"],
        data_warnings=tuple(warnings),
        bounds={site: (float(low), float(high)) for site, (low, high) in entry["bounds"].items()},
    )


def _frame(table: xr.DataArray, frequency: str) -> pd.DataFrame:
    index = table.indexes["time"].to_period(frequency)
    if "unit" in table.dims:
        index = pd.MultiIndex.from_product([index, table["unit"].values.tolist()], names=["time", "unit"])
    return pd.DataFrame(table.values.reshape(len(index), -1), index, table[table.dims[-1]].values.tolist())


def as_saved(group: xr.Dataset, original: dict[str, str]) -> xr.Dataset:
    texts = {name: np.array(v.values.tolist(), str) for name, v in group.coords.items() if v.dtype.kind in "OUT"}
    return (
        group.assign_coords(texts).rename({k: v for k, v in original.items() if k in group.variables}).drop_encoding()
    )
