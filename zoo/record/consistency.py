"""Whether a run's settings are still those that made its arrays. People edit them, in the hope of another run."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from macrozoo.data.dates import without_gaps
from macrozoo.kernels.errors import InputError

_NEEDED = ("model", "options", "tables", "sampler", "edited", "priors", "chains", "draws", "warmup", "thin", "seed")


def edited(path: Path, name: str, fault: str) -> InputError:
    """`fault` says what the entry is, and what it was."""
    return InputError(
        f"Cannot use {path}: its {name} {fault}. That file records what was run, and editing it changes no draw. Put "
        "it back. For more draws, use macrozoo resume --draws, or mz.resume; for any other change, start a new run."
    )


def _flat(entry: Mapping[str, Any]) -> dict[str, Any]:
    settings = dict(entry["settings"])
    options = {f"option {name}": value for name, value in settings.pop("options").items()}
    return {**settings, **options, "frequency": entry["frequency"]}


def digests(entry: Mapping[str, Any]) -> dict[str, str]:
    """Of each setting in a fit's entry, as JSON holds it."""
    texts = {name: json.dumps(value, sort_keys=True) for name, value in _flat(entry).items()}
    return {name: hashlib.sha256(text.encode()).hexdigest()[:12] for name, text in texts.items()}


def check_entry(path: Path, entry: Mapping[str, Any]) -> None:
    for name in (name for name in _NEEDED if name not in entry["settings"]):
        raise edited(path, f"setting {name}", "is missing")
    if "digests" not in entry:
        return
    now, then = digests(entry), entry["digests"]
    for name in (name for name in {**then, **now} if now.get(name) != then.get(name)):
        raise edited(path, name, "is missing" if name not in now else "is not what was saved")


def check_arrays(path: Path, entry: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> None:
    """For runs that were saved with no digests."""
    settings, stamps = entry["settings"], groups["constant_data"].indexes["time"]
    for name, dim in (("chains", "chain"), ("draws", "draw")):
        if settings[name] != (size := groups["posterior"].sizes[dim]):
            raise edited(path, name, f"is {settings[name]!r}, and the stored draws have {size}")
    try:
        periods = pd.PeriodIndex(stamps.to_period(entry["frequency"]))
        regular = periods.to_timestamp().equals(stamps) and without_gaps(periods).equals(periods)
    except ValueError:
        regular = False
    if not regular:
        raise edited(path, "frequency", f"is {entry['frequency']!r}, which is not that of the stored dates")
    if "lags" not in settings["options"]:
        raise edited(path, "option lags", "is missing")
    first = re.escape(str(groups["constant_data"]["variable"].values[0]))
    labels = [str(k) for group in groups.values() if "regressor" in group.coords for k in group["regressor"].values]
    found = (re.fullmatch(rf"(?:own lag |(?!foreign )(?:.* )?{first}\(-)(\d+)\)?", label) for label in labels)
    lags = max((int(each[1]) for each in found if each), default=settings["options"]["lags"])
    if lags != settings["options"]["lags"]:
        raise edited(path, "option lags", f"is {settings['options']['lags']!r}, and the stored draws have {lags}")
