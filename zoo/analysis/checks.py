"""What every fit checks about itself. Each warning says what is wrong and what to try."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.modes import NO_WEIGHTS, Partition, listed_chains
from macrozoo.analysis.regimes import matched_by_dates
from macrozoo.kernels.errors import Message
from macrozoo.record.names import MODE, Labelling
from macrozoo.record.record import Record

R_HAT = 1.01
DISAGREEMENT = 1.1
EFFECTIVE_DRAWS = 400

_LONGER = "Run longer: raise draws or thin."
_SOMETIMES = 0.1
_AXES = ("unit", "chain")
# What tells the regimes apart, and how to make it do so better.
_LABELS = {
    Labelling.PRIOR: ("Your prior", "make it differ more between regimes, or not at all"),
    Labelling.VOLATILITY: ("Overall volatility", "give them different priors, or try fewer regimes"),
    Labelling.RARITY: ("Their share of time", "give them different priors"),
}


def r_hats(table: pd.DataFrame) -> pd.Series:
    return _moving(table)["r_hat"]


def worst(table: pd.DataFrame) -> tuple[float, float]:
    """The largest R-hat and the fewest effective draws."""
    return r_hats(table).max(), _moving(table)[["ess_bulk", "ess_tail"]].min(axis=1).min()


def _moving(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["sd"] > 1e-12 * table["mean"].abs()]


def one_mode(record: Record) -> Iterator[str]:
    if mode := record.settings.get(MODE):
        yield Message(
            "one mode",
            f"These are the draws of mode {mode['number']} of {mode['of']}, so every result is conditional on it.",
        )


def disagreement(record: Record, table: pd.DataFrame, modes: Partition, picture: str, weighable: bool) -> str:
    """`picture` names the figure that shows the chains apart."""
    found = r_hats(table)
    start = f"The chains disagree: R-hat is {found.max():.2f} for {found.idxmax()}. Do not use results that pool them."
    if record.tempered:
        return f"{start} Tempering has not yet mixed them: see fit.modes() and fit.tempering(). {_LONGER}"
    if record.weighed:
        return f"{start} The modes are weighed, but the chains within one are slow. Weigh a longer fit: raise thin."
    if len(modes) > 1:
        weigh = "weigh them with fit.weighed(), or " if weighable else ""
        return (
            f"{start} They fall into {len(modes)} modes. {modes.sentence()} {NO_WEIGHTS} See fit.modes(). If a longer "
            f"warm-up does not join them, {weigh}settle on one with a firmer prior."
        )
    return (
        f"{start} They overlap, so they may only be slow. Compare them with fit.plot.{picture}() and fit.plot.trace(), "
        "or in the report. Run longer; if they still differ, try tempering=32, or a firmer prior."
    )


def convergence(record: Record, table: pd.DataFrame) -> Iterator[str]:
    moving = _moving(table)
    if moving["r_hat"].isna().all():
        yield Message(
            "too few draws", f"There are too few draws to judge convergence, or the chains never moved. {_LONGER}"
        )
        return
    worst, r_hat = moving["r_hat"].idxmax(), moving["r_hat"].max()
    if R_HAT <= r_hat <= DISAGREEMENT:
        yield Message(
            "r_hat", f"The chains have not quite converged: R-hat is {r_hat:.3f} for {worst}, above {R_HAT}. {_LONGER}"
        )
    effective = moving[["ess_bulk", "ess_tail"]].min(axis=1)
    if effective.min() < EFFECTIVE_DRAWS:
        yield Message(
            "effective draws",
            f"There are only {effective.min():.0f} effective draws of {effective.idxmin()}, and {EFFECTIVE_DRAWS} are "
            f"needed for steady figures. {_LONGER}",
        )
    if record.posterior.sizes["chain"] == 1 and MODE not in record.settings:
        yield Message("one chain", "One chain cannot show whether the posterior has other modes. Run four.")


def sampling(record: Record, explained: Collection[str]) -> Iterator[str]:
    """The model has warnings of its own for rejected draws of the `explained` sites."""
    statistics = record.groups["sample_stats"]
    if divergences := int(statistics["divergences"].sum()):
        yield Message(
            "divergences",
            f"NUTS diverged in {divergences} sweeps, so it may have missed part of the posterior. Try a longer "
            "warm-up, a firmer prior, or a non-centred form of any hierarchical prior. A hard truncation on a site "
            "that NUTS updates also shows as divergences.",
        )
    if "n_steps" in statistics and float(statistics["n_steps"].mean()) > 500:
        yield Message(
            "long trajectories",
            "NUTS often reaches its limit of 1,023 steps, so it moves slowly. Try a longer warm-up or a firmer prior.",
        )
    for name, accepted in statistics.items():
        site = str(name).removeprefix("accepted ")
        if site in record.plan and site not in explained and (rate := float(accepted.mean("draw").min())) < 0.1:
            yield Message(
                "rejections",
                f"A factor rejects most draws of {site!r}: one chain kept only {rate:.1%}. The data and the "
                "restriction conflict, and the chain barely moves. Loosen the restriction, or raise thin.",
            )


def mirrored_units(flags: xr.DataArray) -> tuple[str, str] | None:
    """From (chain, draw, unit) flags, the units that are often mirrored, and a sentence on the chains."""
    mirrored = flags.mean("draw") > _SOMETIMES
    if not mirrored.any():
        return None
    units, chains = (mirrored[dim].values[mirrored.any(other).values] for dim, other in (_AXES, _AXES[::-1]))
    verdict = "All chains find this, so it may be what this prior and these data favour."
    if len(chains) < mirrored.sizes["chain"]:
        verdict = f"Chains that have not escaped this mode: {listed_chains(chains)}."
    return ", ".join(units), verdict


def empty_regimes(record: Record, fewest: int, cure: str) -> Iterator[str]:
    labels = record.groups["states"]["regime"].values
    for regime in labels if len(labels) > 1 else ():
        share = ((record.path == regime).sum("time") < fewest).mean(("chain", "draw"))
        if share.max() <= _SOMETIMES:
            continue
        if record.units:
            yield Message(
                "empty regime",
                f"Regime {regime} is nearly empty in {', '.join(share['unit'].values[share.values > _SOMETIMES])}: it "
                f"has fewer than {fewest} periods in up to {float(share.max()):.0%} of draws, so its parameters there "
                f"mostly repeat the prior and the other units'. Try {cure}.",
            )
        else:
            yield Message(
                "empty regime",
                f"Regime {regime} is nearly empty: it has fewer than {fewest} periods in {float(share):.0%} of draws, "
                f"so its parameters mostly repeat the prior. Try {cure}.",
            )


def label_switching(record: Record) -> Iterator[str]:
    """For one path of regimes, whose labels the draws themselves decide."""
    if record.labelling not in _LABELS:
        return
    traded = float((matched_by_dates(record) != np.arange(record.regimes)).any(axis=1).mean())
    if traded > 0.05:
        cause, cure = _LABELS[record.labelling]
        yield Message(
            "label switching",
            f"{cause} does not always tell the regimes apart: in {traded:.0%} of draws they trade their usual dates. "
            f"Results by regime mix these labellings, and probabilities stay short of 0 and 1. "
            f"To separate them, {cure}.",
        )


def unmet_signs(share: float | None) -> Iterator[str]:
    if share is not None and share < 0.9:
        yield Message(
            "unmet signs",
            f"Only {share:.0%} of draws meet the restrictions. The others' shocks and responses are NaN, and "
            "figures leave them out. See fit.restrictions(); raise tries, or drop one.",
        )


def uneven_weights(effective: float, draws: int) -> Iterator[str]:
    if effective < min(EFFECTIVE_DRAWS, draws / 2):
        yield Message(
            "uneven weights",
            f"Under the restrictions' importance weights, the {draws:,} draws are worth {effective:,.0f}, so bands are "
            "rough. See fit.importance_weights(); fit more draws, or raise tries.",
        )


def weak_instruments(first_stage: pd.DataFrame, least: float) -> Iterator[str]:
    weak = first_stage[first_stage[["F", "robust F"]].min(axis=1) < least]
    if len(weak):
        names = [" of ".join(key[::-1]) if isinstance(key, tuple) else key for key in weak.index]
        yield Message(
            "weak instrument",
            f"The instrument is weak for {', '.join(names)}: its first-stage F is {weak['F'].iloc[0]:.1f}, or "
            f"{weak['robust F'].iloc[0]:.1f} if robust, and {least} is the least that is usually trusted. The bands "
            "may be far too narrow. See fit.restrictions(), and find a stronger one.",
        )


def no_long_run(stable: float | None) -> Iterator[str]:
    if stable is not None and stable < 0.95:
        yield Message(
            "no long run",
            f"{1 - stable:.0%} of draws give an unstable VAR, which has no long run. All are kept, and restricted as "
            "if they had one. Use growth rates for series in levels.",
        )


def dynamics(stable: float | None) -> Iterator[str]:
    if stable is not None and stable < 0.9:
        yield Message(
            "unstable",
            f"Only {stable:.0%} of draws give a stable VAR. All are kept, so bands widen at long horizons. That is "
            "usual for series in levels; otherwise try growth rates or a firmer prior on the lags.",
        )
