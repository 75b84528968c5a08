"""The paper's findings as events. The first is its main one."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from macrozoo.analysis.results import record_of
from macrozoo.models.threshold_var.report import STRESS
from macrozoo.studies.emerging_markets.results import PAPER_SHARES, Results
from macrozoo.studies.verdicts import DRAWS, Row, above, below, finding, near, stacked

_CRISES = {"2008": slice("2008-09", "2009-06"), "2020": slice("2020-02", "2020-06")}
_YEAR = "over the first year"


def findings(results: Results) -> Iterator[Row]:
    yield from _responses(results)
    yield from _asymmetries(results)
    yield from _uncertainty(results)


def _more_in_stress(draws: xr.DataArray) -> xr.DataArray:
    return draws.sel(regime="stress", drop=True) - draws.sel(regime="calm", drop=True)


def _responses(results: Results) -> Iterator[Row]:
    output = results.first_year("output")
    yield finding(
        "Output falls further under stress",
        "In all five; its largest fall is 1.9 times as deep on average.",
        below(f"The five's mean response under stress {_YEAR}", output.sel(regime="stress").mean("country")),
        below("That less the response in calm", _more_in_stress(output).mean("country")),
    )
    yield finding("Output falls", "In all five, in both regimes.", below(f"Its response {_YEAR}", output))
    yield finding(
        "It falls further under stress in each country", "Yes.", below("Stress less calm", _more_in_stress(output))
    )
    later = results.draws.sel(size=1, variable="output", horizon=slice(13, None)).mean(("horizon", "regime"))
    yield finding(
        "Growth does not overshoot afterwards",
        "In no country.",
        below("Its response in years 2 and 3, in percentage points", later, 0.05),
    )
    spread = results.first_year("spread").drop_sel(country="Peru")
    yield finding("Spreads widen", "In all but Peru.", above(f"Their response {_YEAR}", spread))
    fx = results.first_year("depreciation")
    yield finding(
        "Currencies depreciate",
        "In all five; more under stress in Brazil, Colombia and Mexico.",
        above(f"Their response {_YEAR}", fx),
        above("Stress less calm", _more_in_stress(fx).sel(country=["Brazil", "Colombia", "Mexico"])),
    )
    prices = results.first_year("inflation").mean("regime")
    yield finding(
        "Inflation need not fall",
        "It rises in Peru, and hardly moves in Colombia.",
        above(f"Peru's response {_YEAR}", prices.sel(country="Peru")),
        near("Colombia's", prices.sel(country="Colombia"), 0, 0.1),
    )
    yield finding(
        "Policy rates are cut",
        "Mostly; not in Colombia under stress, nor in Mexico and Peru in calm.",
        below(f"The five's mean response {_YEAR}", results.first_year("policy_rate").mean("country")),
    )
    likelier = results.first_year(STRESS).mean("country")
    implied = "The model all but implies it, since a more volatile spread crosses a high threshold more often."
    yield finding("Stress becomes more likely", "Yes.", above(f"{implied} The five's mean response {_YEAR}", likelier))
    theirs = PAPER_SHARES.loc["output"].mean(axis=1)
    yield finding(
        "Uncertainty explains more of output's variance under stress",
        f"{theirs['stress']:.1f}% against {theirs['calm']:.1f}% on average.",
        above("The mean gap, in points,", _more_in_stress(results.share_draws.sel(variable="output")).mean("country")),
    )


def _asymmetries(results: Results) -> Iterator[Row]:
    """All are for Mexico, as in the paper, and for each standard deviation of the shock."""

    def gap(variable: str, size: int, other: int) -> xr.DataArray:
        first, second = (results.first_year(variable, each).sel(country="Mexico") / each for each in (size, other))
        return first - second

    yield finding(
        "Sign: a rise in uncertainty moves output more than a fall",
        "In Mexico, in both regimes.",
        below("The effect of each sd of a 5 sd rise, less that of a fall", gap("output", 5, -5)),
    )
    yield finding(
        "Size: a large rise does more than proportional damage",
        "In Mexico, in both regimes.",
        below("The effect of each sd of a 5 sd rise, less that of a 1 sd rise", gap("output", 5, 1)),
    )
    yield finding(
        "A large rise moves the exchange rate more than a large fall, or than a small rise",
        "In Mexico, in both regimes. The evidence on size is minor.",
        above("Each sd of a 5 sd rise, less that of a fall", gap("depreciation", 5, -5)),
        above("Less that of a 1 sd rise", gap("depreciation", 5, 1)),
    )


def _uncertainty(results: Results) -> Iterator[Row]:
    paths = stacked({name: fit.uncertainty() for name, fit in results.fits.items()}, "country")
    stress = stacked({name: 1.0 * (record_of(fit).path == 2) for name, fit in results.fits.items()}, "country")

    def raised(draws: xr.DataArray) -> xr.DataArray:
        inside = [draws.sel(time=span).mean("time").expand_dims(crisis=[name]) for name, span in _CRISES.items()]
        return xr.concat(inside, "crisis").transpose(*DRAWS, ...) - draws.mean("time")

    yield finding(
        "Uncertainty jumps in 2008 and 2020, along with stress",
        "In all five.",
        above("Its excess over its mean", raised(paths)),
        above("That of the five's share in stress", raised(stress).mean("country")),
    )
    values = paths.transpose(*DRAWS, "country", "time").values
    values = (values - values.mean(axis=-1, keepdims=True)) / values.std(axis=-1, keepdims=True)
    correlations = values @ values.mT / values.shape[-1]
    first = xr.DataArray(np.linalg.eigvalsh(correlations)[..., -1] / len(results.fits), dims=DRAWS)
    yield finding(
        "Uncertainty has a common component",
        "The first explains about 70% of the estimated paths.",
        near(f"Its share of the median paths is {results.first_component:.2f}. That of drawn paths", first, 0.7, 0.2),
    )
    peru = xr.DataArray(correlations[..., -1, :-1].mean(axis=-1), dims=DRAWS)
    yield finding(
        "Peru stands apart",
        "Correlations of 0.03 to 0.10.",
        near("Its mean correlation with the others", peru, 0.07, 0.2),
    )
