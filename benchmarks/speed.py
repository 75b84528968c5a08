"""Time macrozoo beside its last release and its rivals, and against its own targets.

    python benchmarks/speed.py [PART ...] [--models NAME ...] [--data DIR] [--release FOLDER]

With no PART it runs the main table, in about an hour. DIR holds the studies' data. FOLDER holds release c56909c, as
`pip install --no-deps --target FOLDER` leaves it. Each figure comes from a fresh process. The exit status is 1 if a
target is missed.
"""

import argparse
import platform
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import converged
import floors
import jax
import mixing
import rivals
import sweeps
import waiting
from harness import SIZES, Row

MAIN = ["converged", "waiting", "bsvars", "nuts", "large"]
PARTS = [*MAIN, "converged-gvar", "signs", "rivals", "responsiveness", "hyperprior", "holes", "growth", "blocks"]


def rows(part: str, models: list[str], folder: Path | None, release: Path | None) -> Iterator[Row]:
    default_fit = partial(converged.default_fit, folder=folder, release=release)
    alone = {
        "converged-gvar": partial(default_fit, "tvp_gvar"),  # This one takes an hour by itself.
        "bsvars": partial(rivals.against_bsvars, folder),
        "signs": partial(rivals.against_bsvar_signs, folder),
        "large": sweeps.large_var,
        "rivals": rivals.contests,
        "responsiveness": waiting.responsiveness,
    }
    by_model = {
        "converged": lambda name: () if name == "tvp_gvar" else default_fit(name),
        "waiting": partial(waiting.first_sweep, release=release),
        "nuts": mixing.against_nuts,
        "hyperprior": sweeps.with_hyperprior,
        "holes": sweeps.with_holes,
        "growth": sweeps.growth,
        "blocks": floors.profile,
    }
    return alone[part]() if part in alone else (row for name in models for row in by_model[part](name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default the first five"
    )
    parser.add_argument("--models", nargs="+", choices=SIZES, default=list(SIZES), metavar="NAME")
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    given, missed = parser.parse_args(), False
    if strange := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {strange.pop()!r}. Choose from {', '.join(PARTS)}.")
    print(f"{platform.machine()}, Python {platform.python_version()}, JAX {jax.__version__}")
    for part in given.parts or MAIN:
        print(f"\n{part}")
        for row in rows(part, given.models, given.data, given.release):
            print(f"  {row.what}: {row.found}{'' if row.met else '  MISSED'}", flush=True)
            missed |= not row.met
    sys.exit(missed)


if __name__ == "__main__":
    main()
