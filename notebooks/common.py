"""What the notebooks share: where their data are, and how long they sample."""

import os
from pathlib import Path

import macrozoo as mz

# With MACROZOO_QUICK=1, every notebook runs at a size that only shows that it works.
QUICK = os.environ.get("MACROZOO_QUICK") == "1"


def lengths() -> dict[str, int]:
    """Sampler settings for `mz.fit`. With none, it finds its own length."""
    return {"draws": 30, "warmup": 30, "chains": 2, "progress": False} if QUICK else {}


def data_folder(study: str, *files: str, kind: str = "tidy") -> Path:
    """The folder that has these real files, or else one of simulated stand-ins."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data" / kind
    folder = Path(os.environ.get("MACROZOO_DATA", beside)).expanduser()
    if all((folder / file).is_file() for file in files):
        print("Using the real data.")
        return folder
    print(f"Using SIMULATED data, so no finding below is real. `macrozoo study {study}` lists the series to fetch.")
    print("Put them in a folder, and name it in the environment variable MACROZOO_DATA.")
    return mz.simulate_study(study, Path("runs", "simulated", study))
