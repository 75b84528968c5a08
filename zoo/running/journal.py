"""One fit's chains on disk.

Draws are appended to a file as they come. Every few seconds that file is flushed, and then a small one is replaced
that holds the chain's state and how many draws count. A crash at any moment leaves the two in agreement.

If the sampler has changed since, its state means nothing. The chain keeps its draws where they are, as a segment with
a layout of its own, and warms up again from its last values.
"""

import json
import os
import time
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from macrozoo.data.notices import notice
from macrozoo.kernels.errors import InputError
from macrozoo.kernels.trace.point import Values
from macrozoo.kernels.trees import stack
from macrozoo.kernels.xla.prng import PHILOX
from macrozoo.record.files import atomically, damaged, flush, writing
from macrozoo.running.chain import Chain
from macrozoo.running.program import Program, last_values, row_type
from macrozoo.running.schedule import Schedule

# From stacked points to each site's log density at them.
Terms = Callable[[Values], Values]

_SECONDS = 2.0
_MOST_SHARE = 0.01  # of a run's time that checkpoints may take, for each of up to four chains in a lane
_READ = 1 << 22
_CURE = "The last checkpoint is whole: then resume the run."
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

    def evidence(self, fresh: Evidence, terms: Terms, device: str) -> Evidence:
        """What the run began with, once the model is seen to be the same; or else `fresh`, now on record."""
        path = self.folder / "plan.npz"
        if not path.exists():
            self.revise(fresh, terms, device)
            return fresh
        about, (points, densities) = _read(path, "delete it")
        if _shapes(points) != _shapes(fresh.points):
            raise InputError(f"This model's sites, or their shapes, are not those of the run. {_SAME}")
        _require_same(densities, terms(points))
        if about["made_with"] != _made_with(device):
            notice(
                f"The run began with {about['made_with']}, and goes on with {_made_with(device)}. Its draws stay "
                "valid, but may differ from an unbroken run's."
            )
        return Evidence(points, about["symmetric"], about["revisions"])

    def revise(self, evidence: Evidence, terms: Terms, device: str) -> None:
        about = {"symmetric": evidence.symmetric, "revisions": evidence.revisions, "made_with": _made_with(device)}
        with writing(self.folder, _CURE):
            _write(self.folder / "plan.npz", about, [evidence.points, terms(evidence.points)])
            for path in self.folder.glob(f"plan-{evidence.revisions}-chain-*"):
                path.unlink()

    def begin(self, settings: dict[str, Any]) -> None:
        """Keep a copy where no one would edit it."""
        _write(self.folder / "begun.npz", {"settings": settings}, [])

    def begun(self) -> dict[str, Any]:
        """The settings that it began with, if they are on record."""
        return _read(path, "delete it")[0]["settings"] if (path := self.folder / "begun.npz").exists() else {}

    def progress(self) -> list[tuple[int, int]]:
        """The sweeps and the draws of each chain, under the latest plan, if it has had one sampler throughout."""
        paths = sorted(self.folder.glob("plan-*-chain-*.npz"))
        found = [_read(path, f"delete {path.name}, and that chain starts again")[0] for path in paths]
        return [(about["sweeps"], about["draws"]) for about in found if not about.get("segments")]

    def has_seed(self, seed: int) -> bool:
        """False if the first chain's random key is not what this seed gives after as many sweeps."""
        if not (paths := sorted(self.folder.glob("plan-*-chain-1.npz"))):
            return True
        about, (state, *_) = _read(paths[-1], f"delete {paths[-1].name}, and that chain starts again")
        if about.get("segments") or ".sweeps" not in state:
            return True
        first = np.random.default_rng([seed, 0]).integers(2**32, size=2, dtype=np.uint32)
        key = jax.random.wrap_key_data(jax.device_put(first), impl=PHILOX)
        key = jax.lax.fori_loop(0, about["sweeps"], lambda _, key: jax.random.split(key)[0], key)
        return np.array_equal(jax.random.key_data(key), state[".rng_key"])

    def lengthen(self, thin: int) -> None:
        """Record how far a search for `thin` has gone, before any chain goes there."""
        with writing(self.folder, _CURE):
            _write(self.folder / "search.npz", {"thin": thin}, [])

    def searched(self, schedule: Schedule) -> Schedule:
        if not (schedule.search and (path := self.folder / "search.npz").exists()):
            return schedule
        return replace(schedule, thin=_read(path, "start the run again")[0]["thin"])

    def kept(self, chain: Chain, evidence: Evidence, program: Program, terms: Terms, schedule: Schedule) -> Chain:
        """The chain, as far as it has gone."""
        stem = self.folder / f"plan-{evidence.revisions + 1}-chain-{chain.number}"
        return _SavedChain(chain, stem, program, terms, schedule)


class _SavedChain(Chain):
    durable = True

    def __init__(self, fresh: Chain, stem: Path, program: Program, terms: Terms, schedule: Schedule) -> None:
        super().__init__(fresh.number, *fresh.origin)
        self._state_file, self._draws_file = stem.with_suffix(".npz"), stem.with_suffix(".draws")
        self._program, self._terms, self._checksum = program, terms, 0
        # The layout and the number of draws of each earlier sampler.
        self._segments: list[tuple[list[str], int]] = []
        if self._state_file.exists():
            self._restore(schedule)
        self._saved, self._due = self.sweeps, time.monotonic() + _SECONDS
        with writing(stem.parent, _CURE):
            self._draws_file.touch()
            os.truncate(self._draws_file, self._length())

    def append(self, rows: np.ndarray) -> None:
        with writing(self._draws_file, _CURE), self._draws_file.open("r+b") as file:
            file.seek(self._length())
            file.write(rows.data)
        self._checksum = zlib.crc32(rows.data, self._checksum)

    def read(self, start: int, stop: int) -> np.ndarray:
        found, offset = [], 0
        for row, draws in self._stored():
            first, last = (min(max(place, 0), draws) for place in (start, stop))
            rows = np.fromfile(self._draws_file, row, last - first, offset=offset + first * row.itemsize)
            found.append(self._program.converted(rows))
            start, stop, offset = start - draws, stop - draws, offset + draws * row.itemsize
        return np.concatenate(found)

    def checkpoint(self, *, now: bool = False, among: int = 1) -> None:
        if self.sweeps == self._saved or ((began := time.monotonic()) < self._due and not now):
            return
        about = {"sweeps": self.sweeps, "draws": self.draws, "crc32": self._checksum, "layout": self._program.layout}
        about |= {"segments": self._segments, "device": self.device}
        with writing(self._state_file.parent, _CURE):
            flush(self._draws_file)
            _write(self._state_file, about, [self.state, self._densities(), *self.whole])
        share = _MOST_SHARE * min(1, 4 / among)
        self._saved, self._due = self.sweeps, began + max(_SECONDS, (time.monotonic() - began) / share)

    @property
    def inherited(self) -> int | None:
        return sum(draws for _, draws in self._segments) if self._segments else None

    def _stored(self) -> list[tuple[np.dtype, int]]:
        """The type and the number of each segment's rows, and then of this sampler's."""
        earlier = [(row_type(layout), draws) for layout, draws in self._segments if draws]
        return [*earlier, (self._program.row, self.draws - (self.inherited or 0))]

    def _length(self) -> int:
        return sum(row.itemsize * draws for row, draws in self._stored())

    def _densities(self) -> Values:
        return self._terms(stack([last_values(self.state, self.origin[1])]))

    def _restore(self, schedule: Schedule) -> None:
        cure = f"delete {self._state_file.name}, and that chain starts again"
        about, (self.state, densities, *self.whole) = _read(self._state_file, cure)
        _require_same(densities, self._densities())
        self.sweeps, self.draws, self._segments = about["sweeps"], about["draws"], about.get("segments", [])
        self.device = about.get("device")
        if changed := about["layout"] != self._program.layout:
            self._segments.append((about["layout"], self.draws - (self.inherited or 0)))
        for row, _ in self._stored():
            if lacking := self._program.lacking(row):
                raise InputError(
                    f"The draws in {self._state_file.parent} lack {lacking[0]}, which this model keeps. {_SAME}"
                )
        try:
            with self._draws_file.open("rb") as file:
                left = self._length()
                while left and (block := file.read(min(left, _READ))):
                    self._checksum, left = zlib.crc32(block, self._checksum), left - len(block)
        except OSError as error:
            raise damaged(self._draws_file, error.strerror or str(error), cure) from None
        if left or self._checksum != about["crc32"]:
            raise damaged(self._draws_file, "it is not the file that was written", cure)
        if changed:
            # New random numbers, since the last values are a function of the old ones.
            seed = np.random.default_rng([*self.origin[0], self.sweeps]).integers(2**32, size=2, dtype=np.uint32)
            self.state = self._program.restarted(seed, last_values(self.state, self.origin[1]), settled=self.draws > 0)
            self.sweeps = int(schedule.place(self.draws))


def _made_with(device: str) -> str:
    return ", ".join(f"{name} {version(name)}" for name in ("macrozoo", "jax", "numpyro")) + f" on a {device}"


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
