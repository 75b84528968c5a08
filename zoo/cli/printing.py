"""`macrozoo read`."""

import sys
from collections.abc import Sequence
from pathlib import Path

from macrozoo.cli.flags import assigned
from macrozoo.data.reading import reader
from macrozoo.data.writing import inert
from macrozoo.kernels.errors import InputError


def read(source: str, reading: Sequence[str]) -> None:
    if source.lower().endswith(".toml"):
        from macrozoo.running.specs import jobs, schema

        if reading:
            raise InputError("--read is for a data file. In a spec, edit its sources.")
        table = jobs.prepared(schema.load(Path(source).expanduser()))
    else:
        table = reader.read(source, **assigned("--read", reading))
    names = ["date" if name == "time" else name for name in table.index.names]
    inert(table).rename_axis(names).to_csv(sys.stdout, lineterminator="\n")
