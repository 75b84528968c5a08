"""A verdict must be able to fail, and noise must not earn one."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import slow

import macrozoo as mz
from macrozoo.studies import epu_spillovers, study
from macrozoo.studies.emerging_markets import findings as emerging
from macrozoo.studies.emerging_markets.results import Results
from macrozoo.studies.emerging_markets.series import COUNTRIES
from macrozoo.studies.euro_us_cycles import findings as cycles
from macrozoo.studies.global_uncertainty import findings as world
from macrozoo.studies.uncertainty_panel import findings as midas
from macrozoo.studies.verdicts import AGREES, DIFFERS, UNKNOWN, above, below, finding, near, stacked

RNG = np.random.default_rng(0)


def draws(mean, sd=1.0):
    values = RNG.normal(mean, sd, (4, 200, *np.shape(mean)))
    return xr.DataArray(values, dims=("chain", "draw", "part")[: values.ndim])


def verdict(*claims):
    return finding("", "", *claims).verdict


def test_each_answer_can_be_had():
    assert [verdict(above("x", draws(mean))) for mean in (3, 0, -3)] == [AGREES, UNKNOWN, DIFFERS]
    assert verdict(below("x", draws([-3, -3, 0]))) == UNKNOWN and verdict(below("x", draws([-3, -3, 4]))) == DIFFERS
    assert [verdict(near("x", draws(*given), 0, 1)) for given in ((0, 0.2), (0, 50), (3, 1))] == [
        AGREES,
        UNKNOWN,
        DIFFERS,
    ]
    assert "probability 1.00" in above("x", draws(9)).text and "0 1.00, 1 0.00" in above("x", draws([9, -9])).text


def test_one_chain_in_another_mode_leaves_it_open_however_many_agree():
    modes = xr.concat([draws(5)] * 5 + [draws(-5)[:1]], "chain")
    assert (modes > 0).mean() > 0.9 and verdict(above("x", modes)) == UNKNOWN


def test_coin_flips_do_not_agree_and_seldom_differ():
    found = Counter(verdict(above("x", draws(RNG.normal(size=5)))) for _ in range(100))
    assert not found[AGREES] and found[DIFFERS] < 20


def test_fits_of_different_lengths_are_thinned_alike():
    assert stacked({"a": draws(0), "b": draws(0)[:2, :50]}, "fit").sizes == {"chain": 2, "draw": 50, "fit": 2}


def test_fits_that_share_random_numbers_are_paired_as_independent_ones():
    same = draws(0)
    assert float(stacked({"a": same, "b": same}, "fit").diff("fit").std()) == pytest.approx(2**0.5, rel=0.1)


def on_noise(name, which, folder):
    """The study's own fit, with white noise in place of every series."""
    job = study(name).job(which, study(name).simulated(folder))
    noise = job.data * 0 + np.random.default_rng(list(which.encode())).normal(size=job.data.shape)
    return mz.fit(job.spec.model, noise, draws=150, warmup=200, chains=2, progress=False, **job.keywords)


def cycles_on_noise(folder):
    labels = ["2 regimes, 4 lags", "3 regimes, 4 lags", "2 regimes, 1 lag"]
    scores = xr.DataArray(RNG.normal(size=(3, 2, 80)), {"model": labels}, ("model", "chain", "month"))
    return cycles.findings(on_noise("euro_us_cycles", "defaults", folder), scores)


def world_on_noise(folder):
    series = pd.Series(RNG.normal(size=400), pd.period_range("1990-01", periods=400, freq="M"))
    proxies = dict.fromkeys(("vix", "gepu_current", "gpr", "wui_global"), series)
    return world.findings(on_noise("global_uncertainty", "defaults", folder), proxies)


FINDINGS = {
    "epu_spillovers": lambda folder: epu_spillovers.findings(on_noise("epu_spillovers", "paper", folder)),
    "emerging_markets": lambda folder: emerging.findings(
        Results({name: on_noise("emerging_markets", code, folder) for code, name in COUNTRIES.items()})
    ),
    "euro_us_cycles": cycles_on_noise,
    "uncertainty_panel": lambda folder: midas.findings(on_noise("uncertainty_panel", "defaults", folder)),
    "global_uncertainty": world_on_noise,
}
# Noise has no effects, drifts or differences, so it rightly agrees with a paper that says there are none.
ABSENCES = ("alone", "hardly", "not ", "no summed", "stands apart", "drift little", "share most")


@pytest.mark.parametrize(
    "name", [pytest.param("epu_spillovers", marks=pytest.mark.posterior), *map(slow, list(FINDINGS)[1:])]
)
def test_pure_noise_agrees_with_no_paper(name, tmp_path):
    main, *others = FINDINGS[name](tmp_path)
    effects = [row for row in others if not any(word in row.finding for word in ABSENCES)]
    print(*(f"{row.verdict}: {row.finding}" for row in (main, *others)), sep="\n")
    assert main.verdict != AGREES
    # A lone event passes by chance one time in ten.
    assert sum(row.verdict == AGREES for row in effects) <= 1 + len(effects) // 5
