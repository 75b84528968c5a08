"""Time macrozoo beside its rivals and against its own targets.

    python benchmarks/speed.py [PART ...] [--models NAME ...] [--data DIR]

Each figure comes from a fresh process on one core, and all take about an hour. DIR holds the studies' data, without
which bsvars is met on simulated series. The exit status is 1 if a target is missed.
"""

import argparse
import platform
import sys
from collections.abc import Iterator
from pathlib import Path

import floors
import jax
import mixing
import rivals
import sweeps
import waiting
from harness import SIZES, Row

BY_MODEL = {
    "nuts": mixing.against_nuts,
    "hyperprior": sweeps.with_hyperprior,
    "waiting": waiting.first_draw,
    "growth": sweeps.growth,
    "blocks": floors.profile,
}
ALONE = {"responsiveness": waiting.responsiveness, "large": sweeps.large_var}
PARTS = ["rivals", *ALONE, *BY_MODEL]


def rows(part: str, models: list[str], folder: Path | None) -> Iterator[Row]:
    if part in BY_MODEL:
        for name in models:
            yield from BY_MODEL[part](name)
    else:
        yield from rivals.contests(folder) if part == "rivals" else ALONE[part]()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--models", nargs="+", choices=SIZES, default=list(SIZES), metavar="NAME")
    parser.add_argument("--data", type=Path, metavar="DIR")
    given, missed = parser.parse_args(), False
    if strange := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {strange.pop()!r}. Choose from {', '.join(PARTS)}.")
    print(f"{platform.machine()}, Python {platform.python_version()}, JAX {jax.__version__}")
    for part in given.parts or PARTS:
        print(f"\n{part}")
        for row in rows(part, given.models, given.data):
            print(f"  {row.what}: {row.found}{'' if row.met else '  MISSED'}", flush=True)
            missed |= not row.met
    sys.exit(missed)


if __name__ == "__main__":
    main()
