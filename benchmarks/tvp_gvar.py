"""Run tvp_gvar's study as its command does, and measure the time, memory and convergence.

    python benchmarks/tvp_gvar.py --data DIR [--out RUN]

The exit status is 1 if a target is missed.
"""

import argparse
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import macrozoo as mz
from macrozoo.running.checkpoint import Purpose
from macrozoo.running.folder import check_destination
from macrozoo.running.task import RunOptions, Task
from macrozoo.studies.global_uncertainty import STUDY
from macrozoo.workflows import runs

MINUTES, GIGABYTES, R_HAT = 30, 2, 1.05


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def study(folder: Path, out: Path) -> bool:
    check_destination(out, overwrite=False)
    minutes = {}

    def timed(name: str, task: Task) -> Task:
        class Timed(Task):
            def run(self, *arguments: Any) -> Any:
                began, outcome = time.perf_counter(), task.run(*arguments)
                minutes[name] = (time.perf_counter() - began) / 60
                print(f"{name}: {minutes[name]:.1f} minutes; peak so far {peak_gigabytes():.2f} GB", flush=True)
                return outcome

        return Timed(**vars(task))

    tasks = {name: timed(name, job.task) for name, job in STUDY.jobs(folder, {}).items()}
    purpose = Purpose("study", "", "global_uncertainty", str(folder.absolute()))
    with runs.started(out, tasks, purpose, overwrite=False, study=STUDY) as run:
        fits = run.complete(RunOptions())
    worst = 0.0
    for site in ("uncertainty", "impact_response"):
        table = fits["defaults"].summary().filter(regex=rf"^{site}\[", axis=0)
        worst, effective = max(worst, table["r_hat"].max()), table[["ess_bulk", "ess_tail"]].min(axis=1)
        print(
            f"{site}: R-hat {table['r_hat'].median():.3f} in the median and {table['r_hat'].max():.3f} at worst "
            f"(target {R_HAT}); {effective.median():.0f} and {effective.min():.0f} effective draws"
        )
    peak = peak_gigabytes()
    print(f"peak memory: {peak:.2f} GB (target {GIGABYTES})")
    return worst < R_HAT and minutes["defaults"] <= MINUTES and peak <= GIGABYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="DIR", required=True)
    parser.add_argument("--out", type=Path, metavar="RUN", default=Path("runs/global_uncertainty"))
    given = parser.parse_args()
    warnings.simplefilter("ignore", mz.FitWarning)
    sys.exit(not study(given.data, given.out))


if __name__ == "__main__":
    main()
