"""A tiny run of each model, which every later version must open. Run this file once for each new format or model.

The runs that are here must never be changed or removed. `results.json` holds what each gave before it was saved.
"""

import json
import warnings

import numpy as np
from samples import (
    ROOT,
    before,
    edited,
    monthly_indicators,
    panel_data,
    panel_options,
    ragged_data,
    switching_data,
    trade,
)

import macrozoo as mz
from macrozoo.record.saved import FORMAT

FOLDER = ROOT / "tests" / "saved"
PANEL = panel_data(30, "AB")


def arguments(name):
    hyperprior = before("coefs = numpyro", 'numpyro.sample("own/unused", dist.Normal(0, 1))')
    return {
        "ms_svar": lambda: {
            "data": mz.prepare(switching_data(40).cumsum(), transform="diff"),
            "model": edited(hyperprior),
        },
        "threshold_var": lambda: {"data": switching_data(60)},
        "panel_ms_var": lambda: {"data": PANEL, "covariates": panel_options(PANEL)["covariates"]},
        "panel_ms_midas": lambda: {
            "data": ragged_data(),
            "indicators": monthly_indicators(["fear"])[:"1997"],
            "indicator_lags": 2,
        },
        "tvp_gvar": lambda: {"data": PANEL, "weights": trade("AB"), "foreign_lags": 1},
    }[name]()


def results(fit):
    """Only what takes no random numbers, since a later JAX may draw others."""
    name, found = fit.settings["model"], {"summary": fit.summary()[["mean", "sd"]].to_numpy()}
    found.update({"uncertainty": fit.uncertainty()} if name == "tvp_gvar" else {"regimes": fit.regimes()})
    found.update({"responses": fit.irf(2)[:, :1]} if name in ("ms_svar", "panel_ms_var") else {})
    found.update({"effects": fit.effect_table()["median"]} if name == "panel_ms_midas" else {})
    return {key: np.ravel(values).tolist() for key, values in found.items()}


def unfinished(folder):
    mz.fit("ms_svar", switching_data(40), lags=1, draws=8, warmup=20, chains=2, progress=False, out=folder)
    (folder / "run.json").unlink()
    (folder / "draws.nc").rename(folder / "expected-draws.nc")


if __name__ == "__main__":
    from macrozoo.models.registry import FOLDERS

    warnings.simplefilter("ignore")
    if not (folder := FOLDER / f"checkpoint_{FORMAT}").exists():
        unfinished(folder)
    for model in FOLDERS:
        if not (folder := FOLDER / f"format_{FORMAT}" / model).exists():
            made = mz.fit(model, **arguments(model), lags=1, draws=8, warmup=20, chains=2, progress=False)
            (made.save(folder) / "results.json").write_text(json.dumps(results(made)))
