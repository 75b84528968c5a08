"""From a cold call to a converged fit on each study's data, beside release c56909c with a well-chosen `thin`.

    python benchmarks/converged.py --data DIR [--release FOLDER] [NAME ...]

FOLDER holds that release's package, as `pip install --no-deps --target FOLDER` leaves it. Each fit has a fresh process,
every core and no compilation cache. The exit status is 1 if a fit does not converge, or a target is missed.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from macrozoo.studies import study


class Case(NamedTuple):
    study: str
    fit: str
    lengths: dict[str, int]  # for the release
    target: float  # our time, over the release's


CASES = {
    "ms_svar": Case("epu_spillovers", "draws", {"thin": 12}, 1 / 4),
    "threshold_var": Case("emerging_markets", "BRA", {"thin": 10}, 1 / 3),
    "panel_ms_var": Case("euro_us_cycles", "defaults", {"thin": 20}, 1 / 3),
    "panel_ms_midas": Case("uncertainty_panel", "defaults", {"thin": 2}, 1 / 2),
    "tvp_gvar": Case("global_uncertainty", "defaults", {"warmup": 1200, "draws": 250, "thin": 24}, 1 / 2),
}
_FIT = """
import json, pickle, sys, time
import macrozoo as mz
name, data, keywords = pickle.load(sys.stdin.buffer)
began = time.perf_counter()
fit = mz.fit(name, data, progress=False, **keywords)
table = fit.summary()
worst = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
print(json.dumps([time.perf_counter() - began, fit.settings["thin"], *worst]))
"""


def timed(label: str, arguments: Any, package: Path | None = None) -> tuple[float, bool]:
    settings = {"JAX_ENABLE_COMPILATION_CACHE": "false", **({"PYTHONPATH": str(package.resolve())} if package else {})}
    with tempfile.TemporaryDirectory() as folder:
        ended = subprocess.run(
            [sys.executable, "-W", "ignore", "-c", _FIT],
            input=pickle.dumps(arguments),
            stdout=subprocess.PIPE,
            env={**os.environ, **settings},
            cwd=folder,
            check=True,
        )
    seconds, thin, r_hat, effective = json.loads(ended.stdout)
    print(f"  {label}: {seconds:.0f} s, thin={thin}, R-hat {r_hat:.3f}, {effective:.0f} effective draws", flush=True)
    return seconds, r_hat < 1.01 and effective >= 400


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    given, missed = parser.parse_args(), False
    for name in given.names or CASES:
        job, case = study(CASES[name].study).job(CASES[name].fit, given.data), CASES[name]
        keywords = {key: value for key, value in job.keywords.items() if key not in ("model", "priors")}
        print(name)
        seconds, converged = timed("with no settings", (name, job.data, keywords))
        missed |= not converged
        if given.release:
            ratio = seconds / timed("c56909c", (name, job.data, keywords | case.lengths), given.release)[0]
            print(f"  {ratio:.2f} of its time (target {case.target:.2f})")
            missed |= ratio > case.target
    sys.exit(missed)


if __name__ == "__main__":
    main()
