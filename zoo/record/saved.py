"""A fit as files, and back: arrays in netCDF, and the rest in JSON. Nothing that is read is ever run."""

import hashlib
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from macrozoo.kernels.errors import InputError, Message, unknown
from macrozoo.kernels.infer.plan import Plan, Step
from macrozoo.record import consistency
from macrozoo.record.files import damaged
from macrozoo.record.hdf5 import guarded
from macrozoo.record.names import Labelling
from macrozoo.record.record import Record, Specification, as_frame

FORMAT = 1
MANIFEST = "run.json"
# A run's checkpoint is a folder with a name that no user's would have. In it are these two files.
CHECKPOINT, WORK, LOCK = "checkpoint.mz", "work.json", "lock"

_COMPRESSED = ("states", "motion")


def save_draws(record: Record, path: Path) -> None:
    groups, encoding = stored_groups(record)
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
    """netCDF reads a slash, which NumPyro's `scope` puts in site names, as a group. ArviZ 1.x fails on a dimension
    that is named `variable`."""
    names = [str(name) for group in record.groups.values() for name in group.variables]
    stored = {name: name.replace("/", ".") for name in names if "/" in name} | {"variable": "series"}
    return {name: f"{new}." if new in names else new for name, new in stored.items()}


def described(record: Record, warnings: Sequence[str], draws: Path) -> dict[str, Any]:
    """A fit's entry in the manifest, once its draws are written."""
    entry = {
        "sha256": _digest(draws),
        "settings": record.settings,
        "frequency": record.periods.freqstr,
        "plan": {"steps": [asdict(step) for step in record.plan.values()], "notes": record.plan.notes},
        "labelling": record.labelling,
        "motion_misses": record.violations,
        "bounds": record.bounds,
        "stored_names": stored_names(record),
        "data_warnings": record.data_warnings,
        "warnings": warnings,
        "warning_kinds": {text: text.kind for text in warnings if isinstance(text, Message)},
    }
    return {**entry, "digests": consistency.digests(_plain(entry))}


def saved_warnings(entry: Mapping[str, Any], key: str = "warnings") -> tuple[str, ...]:
    kinds = entry.get("warning_kinds", {})
    return tuple(Message(kinds[text], text) if text in kinds else text for text in entry[key])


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


def folder_of(given: object, taker: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{taker} takes the path of a run's folder, not a {type(given).__name__}.")
    return Path(given).expanduser()


@contextmanager
def reading(folder: Path, name: str | None, find: Callable[[str], Specification]) -> Iterator[Record]:
    """A record that reads its arrays from the file as they are needed. `find` gives a model by its name."""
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
            definition = find(fits[name]["settings"]["model"]) if "model" in fits[name]["settings"] else None
            consistency.check_entry(folder / MANIFEST, fits[name])
            tree = held.enter_context(opened_tree(path))
            record = _record(fits[name], tree, cast(Specification, definition), folder / MANIFEST)
        except InputError:
            raise
        except OSError as error:
            raise damaged(path, error.strerror or str(error), cure) from None
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise damaged(folder / MANIFEST, f"an entry is missing or wrong ({error!r})", cure) from None
        yield record


@contextmanager
def opened_tree(path: Path) -> Iterator[xr.DataTree]:
    """Given a name, HDF5 would lock the file, which many network drives refuse."""
    with path.open("rb") as file, xr.open_datatree(file, engine="h5netcdf", cache=False) as tree:
        yield tree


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


def _record(entry: dict[str, Any], tree: xr.DataTree, definition: Specification, manifest: Path) -> Record:
    original = {stored: name for name, stored in entry["stored_names"].items()}
    groups = {str(name): as_saved(node.to_dataset(), original) for name, node in tree.children.items()}
    if "digests" not in entry:
        consistency.check_arrays(manifest, entry, groups)
    return Record(
        definition=definition,
        groups=groups,
        data=as_frame(groups["constant_data"]["data"], entry["frequency"]),
        plan=Plan([Step(**step) for step in entry["plan"]["steps"]], entry["plan"]["notes"]),
        settings=entry["settings"],
        violations={assumption: float(violation) for assumption, violation in entry["motion_misses"].items()},
        labelling=Labelling(entry["labelling"]),
        data_warnings=saved_warnings(entry, "data_warnings"),
        bounds={site: (float(low), float(high)) for site, (low, high) in entry["bounds"].items()},
    )


def as_saved(group: xr.Dataset, original: dict[str, str]) -> xr.Dataset:
    texts = {name: np.array(v.values.tolist(), str) for name, v in group.coords.items() if v.dtype.kind in "OUT"}
    return (
        group.assign_coords(texts).rename({k: v for k, v in original.items() if k in group.variables}).drop_encoding()
    )
