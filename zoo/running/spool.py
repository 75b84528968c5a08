"""Write a long run's netCDF file a stretch at a time, so that its draws are never all in memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from macrozoo.record.files import writing
from macrozoo.record.hdf5 import GuardedFile, guarded
from macrozoo.record.record import Record
from macrozoo.record.saved import as_saved, opened_tree, stored_groups, stored_names
from macrozoo.running.schedule import Schedule

_LEADING = ("chain", "draw")
_TILE_DRAWS, _TILE_VALUES = 128, 64


@contextmanager
def spooled(parts: Iterator[Record], schedule: Schedule, path: Path) -> Iterator[Record | None]:
    """Yields the whole record, which reads from the file; or None, if the parts do not hold the same variables."""
    with writing(path, "The draws are safe: then resume the run."):
        try:
            with guarded(path) as file:
                last = _write(parts, schedule, file)
        except BaseException:
            path.unlink(missing_ok=True)
            raise
    if last is None:
        path.unlink()
        yield None
        return
    original = {stored: name for name, stored in stored_names(last).items()}
    with opened_tree(path) as tree:
        groups = {str(name): as_saved(node.to_dataset(), original) for name, node in tree.children.items()}
        yield replace(last, groups=groups, settings={**last.settings, **asdict(schedule)})


def _write(parts: Iterator[Record], schedule: Schedule, output: GuardedFile) -> Record | None:
    part = next(parts)
    groups, encoding = stored_groups(part)
    drawn, form = [name for name, group in groups.items() if "draw" in group.dims], _form(part)
    for name in drawn:
        for key, variable in groups[name].items():
            encoding.setdefault(f"/{name}", {}).setdefault(key, {})["chunksizes"] = _tile(variable.shape[2:])
    unlimited = {f"/{name}": _LEADING for name in drawn}
    xr.DataTree.from_dict(groups).to_netcdf(output, engine="h5netcdf", encoding=encoding, unlimited_dims=unlimited)
    output.check()
    done = part.posterior.sizes["draw"]
    with h5netcdf.File(output, "r+") as file:
        for name in drawn:
            for dim, size in zip(_LEADING, (schedule.chains, schedule.draws), strict=True):
                file[name].resize_dimension(dim, size)
                file[name].variables[dim][:] = np.arange(size)
        for part in parts:
            output.check()
            if _form(part) != form:
                return None
            (chain, start), count = divmod(done, schedule.draws), part.posterior.sizes["draw"]
            groups = stored_groups(part)[0]
            for name in drawn:
                for key, variable in groups[name].items():
                    target = file[name].variables[key]
                    target[chain, start : start + count] = variable.values[0].astype(target.dtype, copy=False)
            done += count
    return part


def _form(record: Record) -> Any:
    return {(name, key): v.shape[2:] for name, group in record.groups.items() for key, v in group.items()}


def _tile(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The file is written by draws and read by parameters, and small tiles suit both."""
    sides, room = [], _TILE_VALUES
    for size in reversed(shape):
        sides.append(max(1, min(size, room)))
        room //= sides[-1]
    return (1, _TILE_DRAWS, *reversed(sides))
