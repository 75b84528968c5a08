"""One fit's chains on disk.

Draws are appended to a file as they come. Every few seconds that file is flushed, and then a small one is replaced
that holds the chain's state and how many draws count. A crash at any moment leaves the two in agreement.
"""

import json
import os
import time
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from macrozoo.data.notices import notice
from macrozoo.kernels.compiling import platform, stack
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.point import Values
from macrozoo.running.chains import Chain
from macrozoo.running.program import Program
from macrozoo.saving.files import atomically, damaged, flush, writing

# From stacked points to each site's log density at them.
Terms = Callable[[Values], Values]

_SECONDS = 2.0
_MOST_SHARE = 0.01  # of a run's time that checkpoints may take, for each chain
_READ = 1 << 22
_CURE = "The last checkpoint is whole. Free some space, or move the folder, and resume the run."
_SAME = "Give the model, priors and options that it began with, or start a new run."


@dataclass(frozen=True)
class Evidence:
    """What decides a plan: the points that it was tested at, and whether the model treats regimes alike."""

    points: Values
    symmetric: bool
    revisions: int = 0


@dataclass(frozen=True)
class Journal:
    folder: Path

    def evidence(self, fresh: Evidence, terms: Terms) -> Evidence:
        """What the run began with, once the model is seen to be the same; or else `fresh`, now on record."""
        path = self.folder / "plan.npz"
        if not path.exists():
            self.revise(fresh, terms)
            return fresh
        about, (points, densities) = _read(path, "delete it")
        if _shapes(points) != _shapes(fresh.points):
            raise InputError(f"This model's sites, or their shapes, are not those of the run. {_SAME}")
        _require_same(densities, terms(points))
        if about["made_with"] != _made_with():
            notice(
                f"The run began with {about['made_with']}, and goes on with {_made_with()}. Its draws stay valid, "
                "but may differ from an unbroken run's."
            )
        return Evidence(points, about["symmetric"], about["revisions"])

    def revise(self, evidence: Evidence, terms: Terms) -> None:
        about = {"symmetric": evidence.symmetric, "revisions": evidence.revisions, "made_with": _made_with()}
        with writing(self.folder, _CURE):
            _write(self.folder / "plan.npz", about, [evidence.points, terms(evidence.points)])
            for path in self.folder.glob(f"plan-{evidence.revisions}-chain-*"):
                path.unlink()

    def kept(self, chain: Chain, evidence: Evidence, program: Program, terms: Terms) -> Chain:
        """The chain, as far as it has gone."""
        return _SavedChain(chain, self.folder / f"plan-{evidence.revisions + 1}-chain-{chain.number}", program, terms)


class _SavedChain(Chain):
    durable = True

    def __init__(self, fresh: Chain, stem: Path, program: Program, terms: Terms) -> None:
        super().__init__(fresh.number, *fresh.origin)
        self._state_file, self._draws_file = stem.with_suffix(".npz"), stem.with_suffix(".draws")
        self._program, self._terms, self._checksum = program, terms, 0
        if self._state_file.exists():
            self._restore()
        self._saved, self._due = self.sweeps, time.monotonic() + _SECONDS
        with writing(stem.parent, _CURE):
            self._draws_file.touch()
            os.truncate(self._draws_file, self.draws * program.row_bytes)

    def append(self, rows: np.ndarray) -> None:
        with writing(self._draws_file.parent, _CURE), self._draws_file.open("r+b") as file:
            file.seek(self.draws * self._program.row_bytes)
            file.write(rows.data)
        self._checksum = zlib.crc32(rows.data, self._checksum)

    def read(self, start: int, stop: int) -> np.ndarray:
        size = self._program.row_bytes
        return np.fromfile(self._draws_file, np.uint8, (stop - start) * size, offset=start * size).reshape(-1, size)

    def checkpoint(self, *, now: bool = False) -> None:
        if self.sweeps == self._saved or ((began := time.monotonic()) < self._due and not now):
            return
        about = {"sweeps": self.sweeps, "draws": self.draws, "crc32": self._checksum, "layout": self._program.layout}
        with writing(self._state_file.parent, _CURE):
            flush(self._draws_file)
            _write(self._state_file, about, [self.state, self._densities(), *self.whole])
        self._saved, self._due = self.sweeps, began + max(_SECONDS, (time.monotonic() - began) / _MOST_SHARE)

    def _densities(self) -> Values:
        return self._terms(stack([self._program.opened(self.state).z]))

    def _restore(self) -> None:
        cure = f"delete {self._state_file.name}, and that chain starts again"
        about, (self.state, densities, *self.whole) = _read(self._state_file, cure)
        if about["layout"] != self._program.layout:
            raise InputError(
                f"The run in {self._state_file.parent} began with another sampler. Give the model that it began with, "
                "under the versions that it began with, or start a new run."
            )
        _require_same(densities, self._densities())
        self.sweeps, self.draws = about["sweeps"], about["draws"]
        try:
            with self._draws_file.open("rb") as file:
                left = self.draws * self._program.row_bytes
                while left and (block := file.read(min(left, _READ))):
                    self._checksum, left = zlib.crc32(block, self._checksum), left - len(block)
        except OSError as error:
            raise damaged(self._draws_file, error.strerror or str(error), cure) from None
        if left or self._checksum != about["crc32"]:
            raise damaged(self._draws_file, "it is not the file that was written", cure)


def _made_with() -> str:
    return ", ".join(f"{name} {version(name)}" for name in ("macrozoo", "jax", "numpyro")) + f" on a {platform()}"


def _shapes(points: Values) -> dict[str, tuple[int, ...]]:
    return {name: value.shape[1:] for name, value in points.items()}


def _require_same(then: Values, now: Values) -> None:
    """Draws of two posteriors must never share a chain. The tolerance is for another processor's rounding."""
    for name in {**then, **now}:
        if name not in then or name not in now or not np.allclose(then[name], now[name], 1e-7, 1e-7, equal_nan=True):
            raise InputError(f"The density of {name!r} is not the one that the run has been sampling. {_SAME}")


def _write(path: Path, about: dict[str, Any], groups: list[Values]) -> None:
    text = json.dumps({**about, "names": [list(group) for group in groups]})

    def save(place: Path) -> None:
        with place.open("wb") as file:
            np.savez(
                file, *(array for group in groups for array in group.values()), about=np.frombuffer(text.encode(), "u1")
            )

    atomically(path, save)


def _read(path: Path, cure: str) -> tuple[dict[str, Any], list[Values]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as held:
            about, arrays = json.loads(held["about"].tobytes()), (held[f"arr_{i}"] for i in range(len(held)))
            return about, [{name: next(arrays) for name in names} for names in about["names"]]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise damaged(path, "it is not the file that was written", cure) from None
