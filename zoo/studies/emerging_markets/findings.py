"""Each of the paper's findings beside ours. Every verdict is computed from the fits."""

from collections.abc import Iterator

import pandas as pd

from macrozoo.models.threshold_var.report import STRESS
from macrozoo.studies.emerging_markets.results import PAPER_SHARES, Results
from macrozoo.studies.verdicts import Row, verdict, where

_CRISES = {"2008-09": "2009-06", "2020-02": "2020-06"}


def _by_regime(flags: pd.DataFrame) -> str:
    return f"In calm: {where(flags.loc['calm'])}. In stress: {where(flags.loc['stress'])}."


def findings(results: Results) -> Iterator[Row]:
    paths, falls = results.paths, results.falls
    stress = pd.DataFrame({name: table["stress"] for name, table in results.tables.items()})
    jumps = pd.DataFrame([paths[a:b].max() > paths.quantile(0.95) for a, b in _CRISES.items()]).all()
    both = jumps & pd.DataFrame([stress[a:b].max() > 0.5 for a, b in _CRISES.items()]).all()
    yield (
        "Uncertainty jumps in 2008 and 2020, along with stress",
        "All five.",
        f"It passes its 95th percentile in both crises in: {where(jumps)}. With stress in both: {where(both)}.",
        verdict(both),
    )
    peru = results.correlations["Peru"].drop("Peru")
    yield (
        "Uncertainty has a common component",
        "The first explains about 70%. Peru stands apart, with correlations of 0.03 to 0.10.",
        f"The first explains {results.first_component:.0%}. Peru's are {peru.min():.2f} to {peru.max():.2f}.",
        verdict([abs(results.first_component - 0.7) < 0.1, peru.max() < 0.25]),
    )
    lower = results.first_year("output") < 0
    clear = (falls.loc[["calm: 84%", "stress: 84%"]] < 0).set_axis(lower.index)
    yield (
        "Output falls",
        "All five, in both regimes.",
        f"{_by_regime(lower)} At the trough, the 68% band excludes 0 in calm for: {where(clear.loc['calm'])}; in "
        f"stress for: {where(clear.loc['stress'])}.",
        verdict(lower.stack()),
    )
    ratio = falls.loc["stress over calm"]
    yield (
        "It falls further under stress",
        "All five; 1.9 times as far on average.",
        f"Further in: {where(ratio > 1)}. The ratio averages {ratio.mean():.1f}.",
        verdict(ratio > 1) if ratio.mean() > 1 else "differs",
    )
    output = results.responses().sel(variable="output", band="lower", horizon=slice(6, None))
    bounce = (output > 0).any(("regime", "horizon")).to_series()
    yield (
        "Growth does not overshoot afterwards",
        "No country overshoots.",
        f"The 68% band lies above 0 at some point after month 5 in: {where(bounce)}.",
        verdict(~bounce),
    )
    wider = results.first_year("spread") > 0
    yield "Spreads widen", "All but Peru.", _by_regime(wider), verdict(wider.all() == (wider.columns != "Peru"))
    fx = results.first_year("depreciation")
    more = fx.loc["stress"] > fx.loc["calm"]
    yield (
        "Currencies depreciate",
        "All five; more under stress in Brazil, Colombia and Mexico.",
        f"{_by_regime(fx > 0)} More under stress: {where(more)}.",
        verdict([*(fx > 0).stack(), *more[["Brazil", "Colombia", "Mexico"]]]),
    )
    cheaper = results.first_year("inflation") < 0
    mixed = bool(cheaper.any(axis=None) and not cheaper.all(axis=None))
    yield "Inflation goes either way", "Mixed.", f"It falls. {_by_regime(cheaper)}", verdict([mixed])
    cut = results.first_year("policy_rate") < 0
    yield (
        "Policy rates are cut",
        "Mostly; not in Colombia under stress, nor in Mexico and Peru in calm.",
        _by_regime(cut),
        verdict(cut.mean(axis=1) > 0.5),
    )
    likelier = results.first_year(STRESS) > 0
    yield "Stress becomes more likely", "Yes.", _by_regime(likelier), verdict(likelier.stack())
    mexico = results.asymmetries()["Mexico"].unstack()
    rises = mexico["+5 sd"].abs() > mexico["-5 sd"].abs()
    sizes = [f"{k}: {row['+5 sd']:.2f} against {row['-5 sd']:.2f}" for k, row in mexico.iterrows()]
    yield (
        "Rises in uncertainty move output more than falls",
        "Shown for Mexico, in both regimes.",
        f"Mexico, for each sd of a 5 sd rise against a fall. In {'; in '.join(sizes)}.",
        verdict(rises),
    )
    ours, theirs = (table.loc["output"].mean(axis=1) for table in (results.shares, PAPER_SHARES))
    yield (
        "Uncertainty explains more of output's variance under stress",
        f"{theirs['stress']:.1f}% against {theirs['calm']:.1f}% on average.",
        f"{ours['stress']:.1f}% against {ours['calm']:.1f}%.",
        verdict([ours["stress"] > ours["calm"]]),
    )
