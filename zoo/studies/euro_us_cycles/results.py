"""The study's figures, computed from its fits, and the paper's own."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo import cycles
from macrozoo.analysis import regimes
from macrozoo.analysis.arviz_bridge import convergence
from macrozoo.analysis.results import record_of
from macrozoo.analysis.summary import bands, flatten
from macrozoo.models.panel_ms_var import interactions
from macrozoo.report.panels import interval_text
from macrozoo.report.shocks import LEVEL
from macrozoo.results.fit import Fit
from macrozoo.studies.euro_us_cycles import predictive
from macrozoo.studies.euro_us_cycles.series import EURO, GROUPS, RIVALS, US, WHOLE

# The paper's Table 1, from its three regimes: slopes of the log odds of staying in recession, and of slow growth next.
SLOPES = [(1, "euro"), (1, "US"), (2, "euro"), (2, "US")]
PAPER_SLOPES = {
    "BEL": ["1.42 (1.36, 1.48)", "-0.20 (-0.27, -0.14)", "-0.03 (-0.21, 0.08)", "-0.13 (-0.19, -0.08)"],
    "DEU": ["1.67 (1.54, 1.78)", "0.10 (-0.05, 0.21)", "0.02 (-0.06, 0.09)", "0.10 (-0.07, 0.24)"],
    "ESP": ["1.51 (1.40, 1.75)", "0.45 (0.23, 0.73)", "0.47 (0.21, 0.60)", "0.21 (0.06, 0.35)"],
    "FRA": ["1.73 (1.55, 1.86)", "0.03 (-0.11, 0.14)", "0.21 (0.05, 0.31)", "0.11 (0.02, 0.20)"],
    "ITA": ["1.78 (1.58, 1.98)", "0.07 (-0.28, 0.32)", "0.25 (0.03, 0.41)", "0.04 (-0.07, 0.13)"],
    "NLD": ["1.80 (1.69, 1.95)", "-0.10 (-0.21, 0.03)", "0.04 (-0.12, 0.28)", "-0.31 (-0.48, -0.09)"],
    "USA": ["-0.02 (-0.10, 0.09)", "1.69 (1.58, 1.88)", "1.17 (0.88, 1.32)", "0.04 (-0.08, 0.13)"],
}
PAPER_CLUSTERS = {"BEL": 1, "DEU": 2, "ESP": 3, "FRA": 2, "ITA": 3, "NLD": 2}

_DRAWS = ("chain", "draw")
# Chains are in one mode if no unit's regime probabilities differ by more than this on average.
_SAME_MODE = 0.1


def by_regime(fit: Fit) -> xr.Dataset:
    """Draws of intercepts and error sizes in the data's units: (chain, draw, unit, regime, variable)."""
    motion = record_of(fit).groups["motion"]
    size = np.sqrt((motion["root"] ** 2).sum("variable_2"))
    return xr.Dataset({"intercept": motion["coefs"].isel(regressor=0, drop=True), "volatility": size})


def dated_paths(fit: Fit) -> xr.Dataset:
    """Bands of the intercepts and error sizes in force at each date."""
    some = {"draw": slice(None, None, max(1, record_of(fit).path.sizes["draw"] // 250))}
    return (
        by_regime(fit)
        .isel(some)
        .isel(regime=record_of(fit).path.isel(some) - 1)
        .drop_vars("regime")
        .map(bands, args=(0.9,))
    )


def group_cycles(fit: Fit) -> pd.DataFrame:
    return fit.regimes(by_group=True).sel(regime=1).to_pandas().set_axis(record_of(fit).periods)[list(GROUPS)]


def geweke(fit: Fit) -> pd.DataFrame:
    """By site, Geweke's (1992) statistic of each chain's first tenth against its last half."""
    names, draws = flatten(record_of(fit).posterior[["intercept", "lag_coefs", "precision", "logits"]])
    scores = []
    for chain in draws:
        parts = chain[: max(len(chain) // 10, 1)], chain[len(chain) // 2 :]
        variance = sum(part.var(axis=0) / convergence(part[None])["ess_bulk"] for part in parts)
        scores.append(np.abs(parts[0].mean(axis=0) - parts[1].mean(axis=0)) / np.sqrt(variance))
    sites = pd.DataFrame(np.transpose(scores), pd.Index([name.split("[")[0] for name in names], name="site")).stack()
    return sites.groupby("site").agg(
        **{"mean size": "mean", "largest": "max", "share above 1.96": lambda z: (z > 1.96).mean()}
    )


class Results:
    def __init__(self, fits: Mapping[str, Fit], references: Mapping[str, pd.Series]) -> None:
        self.fits, self.references = fits, references
        self.main, self.three, self.paper = (fits[name] for name in ("defaults", "three_regimes", "paper_prior"))
        self.by_unit = {unit: references[group] for group, units in GROUPS.items() for unit in units}
        self.cycles = group_cycles(self.main)
        self.later_months, self.whole_sample = predictive.later_months(fits), predictive.whole_sample(fits)
        self.bayes_factors = predictive.bayes_factors(self.later_months, [fits[name] for name in RIVALS])
        self.paper_bayes_factors = predictive.bayes_factors(self.whole_sample, [fits[name] for name in WHOLE])

    def scores(self) -> pd.DataFrame:
        columns = {}
        for label, fit in (("defaults", self.main), ("three regimes", self.three)):
            probabilities = regimes.highlighted_probability(record_of(fit)).assign(
                **{"euro area": group_cycles(fit)["euro"]}
            )
            areas = cycles.roc_area(probabilities, {**self.by_unit, "euro area": self.references["euro"]})
            columns[f"ROC area, {label}"], columns[f"share of time, {label}"] = areas, probabilities.mean()
            if fit is self.main:
                columns["2008-10 to 2009-03, defaults"] = probabilities["2008-10":"2009-03"].mean()
        return pd.DataFrame(columns).rename_axis("regime 1")

    @cached_property
    def dated(self) -> pd.DataFrame:
        """Recessions in log output by the paper's rule, which censors nothing. The euro area's growth is weighted."""
        growth = record_of(self.main).data["output"].unstack("unit")
        weights = record_of(self.main).groups["constant_data"]["weights"].values
        growth["euro area"] = (growth[EURO] * weights).sum(axis=1) / weights.sum(axis=1)
        return cycles.recessions(100 + growth.cumsum(), window=5, min_phase=1, min_cycle=1)

    def concordance(self) -> pd.DataFrame:
        euro = self.dated[self.dated["unit"] == "euro area"].drop(columns="unit")
        return cycles.concordance(self.main, euro, cumulative=True)[EURO]

    @cached_property
    def clusters(self) -> pd.DataFrame:
        found = {
            f"{label}, {count} groups": cycles.clusters(fit, count, units=EURO)
            for label, fit in (("defaults", self.main), ("three regimes", self.three))
            for count in (3, 2)
        }
        return pd.DataFrame({"paper": PAPER_CLUSTERS, **found}).rename_axis("unit")

    def slopes(self) -> pd.DataFrame:
        rows = {}
        for unit, theirs in PAPER_SLOPES.items():
            rows[unit, "paper"] = theirs
            for label, fit in (
                ("its specification", self.paper),
                ("three regimes", self.three),
                ("defaults", self.main),
            ):
                draws = record_of(fit).posterior["logits"].sel(unit=unit, regime=1)
                texts = interval_text(draws, draws.mean(_DRAWS))
                rows[unit, label] = [texts.get(slope, "–") for slope in SLOPES]
        columns = [f"{('stay', 'to regime 2')[to - 1]}: {group}" for to, group in SLOPES]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).set_axis(
            pd.MultiIndex.from_tuples(rows, names=["unit", "source"])
        )

    def staying(self) -> dict[str, xr.DataArray]:
        groups = interactions.weights(record_of(self.main))["group"].values
        euro, cases = list(groups).index("euro"), {"US in expansion": 0.0, "US in recession": 1.0}
        return {
            label: bands(interactions.staying_curves(record_of(self.main), euro, share * (groups == "US")), LEVEL)
            for label, share in cases.items()
        }

    def responses(self, fit: Fit) -> xr.DataArray:
        return bands(fit.irf(36, shocks="term_spread", cumulative="output"), LEVEL)

    def modes(self) -> pd.DataFrame:
        """The chains under the paper's prior, grouped by their regime probabilities."""
        probabilities = regimes.probabilities(record_of(self.paper), by_chain=True)
        groups: list[list[int]] = []
        for chain in range(probabilities.sizes["chain"]):
            gaps = abs(probabilities - probabilities[chain]).mean("time").max(("unit", "regime")).values
            near = [group for group in groups if gaps[group].max() < _SAME_MODE]
            if near:
                near[0].append(chain)
            else:
                groups.append([chain])
        rows = {}
        for group in groups:
            first = probabilities[group].mean("chain").sel(regime=1).to_pandas().set_axis(record_of(self.paper).periods)
            area = cycles.roc_area(first[US], self.references["US"])
            rows[", ".join(str(chain + 1) for chain in group)] = {**first.mean(), "ROC area, US": area}
        return pd.DataFrame(rows).T.rename_axis("chains in the mode")
