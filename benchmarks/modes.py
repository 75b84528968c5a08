"""Plain chains, and two independent tempered ones, on a real posterior with several modes.

    python benchmarks/modes.py CASE --data DIR [--draws N] [--out DIR]

Run again with more draws, it extends the tempered chains. Times are CPU time of this sitting, on all cores together.
"""

import argparse
import time
import warnings
from pathlib import Path

import macrozoo as mz
from macrozoo.studies import study

# The study, its fit, and the ladder.
CASES = {
    "peru": ("emerging_markets", "PER_delay6", {"tempering": 24, "lowest_power": 0.1, "warmup": 600}),
    "panel_ms_var": ("euro_us_cycles", "paper_prior", {"tempering": 24, "lowest_power": 0.2, "warmup": 400}),
    "panel_ms_midas": ("uncertainty_panel", "diffuse", {"tempering": 16, "lowest_power": 0.5, "warmup": 200}),
}


def show(title: str, fit: mz.Fit, began: float) -> None:
    minutes, r_hat = (time.process_time() - began) / 60, fit.summary()["r_hat"].max()
    print(f"{title}: {minutes:.1f} CPU minutes, R-hat {r_hat:.2f}", fit.modes(), sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--draws", type=int, default=500, help="for each tempered chain, two sweeps apart")
    parser.add_argument("--out", type=Path, default=Path("runs/modes"))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    name, which, ladder = CASES[given.case]
    job, out = study(name).job(which, given.data), given.out / given.case
    arguments, settings = (job.spec.model, job.data), {**job.keywords, "progress": False}
    if not (out / "plain" / "run.json").exists():
        began = time.process_time()
        show(
            "plain",
            mz.fit(*arguments, chains=6, draws=250, thin=4, out=out / "plain", overwrite=True, **settings),
            began,
        )
    began = time.process_time()
    if (out / "tempered").exists():
        tempered = mz.resume(out / "tempered", draws=given.draws, progress=False)
    else:
        tempered = mz.fit(*arguments, chains=2, draws=given.draws, thin=2, out=out / "tempered", **ladder, **settings)
    show("tempered", tempered, began)
    print(tempered.tempering().round(2))
