"""A spec's keys, and its way from a file and back. Nothing in it is evaluated."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import tomli_w
from pydantic import BeforeValidator, ConfigDict, Field, StrictBool, StrictInt, model_validator

from macrozoo.analysis.identification.arguments import TRIES
from macrozoo.data.preparing.choices import Chosen, Sample, Strict
from macrozoo.data.reading.formats import decode
from macrozoo.data.reading.fred import is_fred
from macrozoo.data.reading.options import ReadOptions, Texts
from macrozoo.data.validation import validated
from macrozoo.kernels.errors import InputError
from macrozoo.models.registry import definition
from macrozoo.running.goal import Goal, Number
from macrozoo.running.schedule import DRAWS, LENGTHS, WARMUP

_MOST_BYTES = 10_000_000

Built = TypeVar("Built")


class Source(ReadOptions):
    path: str

    @model_validator(mode="before")
    @classmethod
    def _short(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"path"}, exclude_defaults=True)


class DataSource(Source):
    """With `nelson_siegel`, its yields give way to their level, slope and curvature."""

    nelson_siegel: StrictBool = False

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"path", "nelson_siegel"}, exclude_defaults=True)


class SideSource(Source):
    """A file that an option names."""

    transform: Texts = []

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"path", "transform"}, exclude_defaults=True)


class Data(Sample):
    # By default, only for a model that needs every series on every date.
    trim: StrictBool | None = None  # type: ignore[assignment]
    # Of the prepared data, written by a run, so that running its spec again can tell if the sources have changed.
    fingerprint: str | None = None


class Prior(Strict):
    model_config = ConfigDict(extra="allow")

    distribution: str
    expand: list[StrictInt] | None = None


class Sampler(Goal):
    method: str = "gibbs"
    draws: StrictInt | None = Field(default=None, ge=1)
    warmup: StrictInt | None = Field(default=None, ge=0)
    chains: StrictInt | None = Field(default=None, ge=1)
    superchains: StrictInt = Field(default=0, ge=0)
    thin: StrictInt | None = Field(default=None, ge=1)
    seed: StrictInt = Field(default=0, ge=0)
    tempering: StrictInt | StrictBool = 0
    lowest_power: Number = 0.0


class Identification(Strict):
    """The arguments of `Fit.identified`. An instrument is a column of the sources."""

    scheme: Any = None
    horizon: StrictInt = 0
    tries: StrictInt = TRIES
    seed: StrictInt = 0
    ratios: Any = None
    narrative: Any = None
    instruments: dict[str, str] | None = None
    max_share: Any = None
    weighted: StrictBool | None = None


class Spec(Strict):
    model: str
    model_file: str | None = None
    sources: Annotated[
        list[DataSource], BeforeValidator(lambda v: v if isinstance(v, list) else [v]), Field(min_length=1)
    ]
    data: Data = Data()
    series: Chosen | None = None
    options: dict[str, Any] = {}
    priors: dict[str, Prior] = {}
    sampler: Sampler = Sampler()
    identification: Identification | None = None
    scenarios: dict[str, dict[str, Any]] = {}

    def plain(self) -> dict[str, Any]:
        """With every sampler setting written out, so that a later default cannot change the run.

        One that finds its own length has no lengths to write. A `Task` fills in the chains.
        """
        sampler = self.sampler.model_dump(
            exclude_none=True, exclude=None if self.sampler.superchains else {"superchains"}
        )
        usual = {"draws": DRAWS, "warmup": WARMUP, "thin": 1} if sampler.keys() & set(LENGTHS) else {}
        return {**self.model_dump(by_alias=True, exclude_defaults=True), "sampler": {**usual, **sampler}}

    def updated(self, changes: Mapping[str, Any]) -> "Spec":
        """With keys replaced, and the keys of [data], [options] and [sampler] one by one."""
        plain = self.plain()
        tables = {name: {**plain.get(name, {}), **changes.get(name, {})} for name in ("data", "options", "sampler")}
        return make({**plain, **changes, **tables})

    def side_sources(self) -> dict[str, SideSource]:
        """The options that name a file."""
        given = {name: self.options.get(name) for name in definition(self.model).layout.files}
        named = {
            k: v
            for k, v in given.items()
            if isinstance(v, str) or isinstance(v, dict) and isinstance(v.get("path"), str)
        }
        return {name: validated(SideSource, value, f"key of options.{name}") for name, value in named.items()}

    def with_paths(self, change: Callable[[str], str]) -> "Spec":
        def moved(source: Source) -> dict[str, Any]:
            path = source.path if is_fred(source.path) else change(source.path)
            return {"path": path, **source.model_dump(exclude={"path"}, exclude_defaults=True)}

        sides = {name: moved(source) for name, source in self.side_sources().items()}
        changes = {"sources": list(map(moved, self.sources)), "options": sides}
        return self.updated({**changes, **({"model_file": change(self.model_file)} if self.model_file else {})})


def make(plain: Mapping[str, Any]) -> Spec:
    return validated(Spec, plain, "key")


def load(path: Path) -> Spec:
    return from_file(path, lambda plain: placed(plain, path))


def placed(plain: Mapping[str, Any], path: Path) -> Spec:
    """A spec's paths are taken from its file's folder."""
    return make(plain).with_paths(lambda name: str(path.parent / Path(_forward(name)).expanduser()))


def from_file(path: Path, build: Callable[[dict[str, Any]], Built]) -> Built:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise InputError(f"It is larger than {_MOST_BYTES:,} bytes. Keep data in files of their own.")
        return build(_parsed(decode(content)[0].replace("\r\n", "\n").replace("\r", "\n")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Put text and dates in straight quotes, as in start = "1990-01", and '
            "write paths with / and not \\."
        ) from None
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # Text copied from a web page or an email brings these.
        return tomllib.loads(re.sub(r"(?m)^```.*$", "", text).translate(str.maketrans("\xa0“”", ' ""')))


def _forward(name: str) -> str:
    """A spec written on Windows should run on a cluster."""
    if any(ord(char) < 32 for char in name):
        raise InputError(f"The path {name!r} has a backslash that TOML took for an escape. Write it with /.")
    return name.replace("\\", "/")


def dump(spec: Spec, folder: Path) -> str:
    """As a file in `folder`."""

    def relative(name: str) -> str:
        try:
            return Path(os.path.relpath(Path(name).expanduser().resolve(), folder.resolve())).as_posix()
        except ValueError:  # on another Windows drive
            return Path(name).resolve().as_posix()

    return tomli_w.dumps(spec.with_paths(relative).plain())
