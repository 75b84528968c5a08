"""A fit as files, and back: arrays in netCDF, and the rest in JSON. Nothing that is read is ever run."""

import hashlib
import json
import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.record import Record
from macrozoo.analysis.result import Fit
from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.plan import Plan, Step
from macrozoo.models import registry

FORMAT = 1
MANIFEST = "run.json"

_COMPRESSED = ("states", "motion")


def save_draws(fit: Fit, path: Path) -> None:
    record = fit._record
    names = _stored_names(record)
    groups = {
        k: v.rename({name: names[name] for name in names if name in v.variables}) for k, v in record.groups.items()
    }
    encoding = {f"/{name}": {k: {"zlib": True, "complevel": 1} for k in groups[name]} for name in _COMPRESSED}
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _stored_names(record: Record) -> dict[str, str]:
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
        "stored_names": _stored_names(record),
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
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"mz.load takes the path of a run's folder, not a {type(folder).__name__}.")
    place = Path(folder).expanduser()
    fits = _manifest(place)["fits"]
    if name is None and len(fits) > 1:
        raise InputError(f"The run in {place} has several fits. Name one of: {', '.join(fits)}.")
    name = next(iter(fits)) if name is None else name
    if name not in fits:
        raise unknown("fit", name, fits)
    path = place / f"{Path(name).name}.nc"
    try:
        if _digest(path) != fits[name]["sha256"]:
            raise _damaged(path, "it is not the file that was written")
        return Fit(_record(fits[name], path))
    except InputError:
        raise
    except OSError as error:
        raise _damaged(path, error.strerror or str(error)) from None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise _damaged(place / MANIFEST, f"an entry is missing or wrong ({error!r})") from None


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"Cannot use {path}: {cause}. Restore it from a copy, or run the fit again.")


def _manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"There is no {MANIFEST} in {folder}. Give the folder that fit.save or --out wrote.")
    try:
        manifest = json.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise _damaged(path, getattr(error, "strerror", None) or "it is not valid JSON") from None
    version = manifest.get("format") if isinstance(manifest, dict) else None
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"The run in {folder} has format {version}, and this version of macrozoo reads up to {FORMAT}. Upgrade it."
        )
    if version != FORMAT or not isinstance(manifest.get("fits"), dict) or not manifest["fits"]:
        raise _damaged(path, "it does not describe a run of macrozoo")
    return manifest


def _record(entry: dict[str, Any], path: Path) -> Record:
    if (model := entry["settings"]["model"]) not in registry.FOLDERS:
        raise InputError(f"The run's model is {model!r}, which this version of macrozoo lacks. Upgrade it.")
    original = {stored: name for name, stored in entry["stored_names"].items()}
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        groups = {str(name): _as_saved(node.to_dataset().load(), original) for name, node in tree.children.items()}
    data = groups["constant_data"]["data"]
    index = data.indexes["time"].to_period(entry["frequency"])
    if "unit" in data.dims:
        index = pd.MultiIndex.from_product([index, data["unit"].values.tolist()], names=["time", "unit"])
    return Record(
        definition=registry.definition(model),
        groups=groups,
        data=pd.DataFrame(data.values.reshape(len(index), -1), index, data["variable"].values.tolist()),
        plan=Plan([Step(**step) for step in entry["plan"]["steps"]], entry["plan"]["notes"]),
        settings=entry["settings"],
        misses={claim: float(miss) for claim, miss in entry["motion_misses"].items()},
        labelling=entry["labelling"],
        data_warnings=tuple(entry["data_warnings"]),
        bounds={site: (float(low), float(high)) for site, (low, high) in entry["bounds"].items()},
    )


def _as_saved(group: xr.Dataset, original: dict[str, str]) -> xr.Dataset:
    texts = {name: np.array(v.values.tolist(), str) for name, v in group.coords.items() if v.dtype.kind in "OUT"}
    return (
        group.assign_coords(texts).rename({k: v for k, v in original.items() if k in group.variables}).drop_encoding()
    )
