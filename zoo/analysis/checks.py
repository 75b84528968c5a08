"""What every fit checks about itself. Each warning says what is wrong and what to try."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.regimes import matched_by_dates
from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.xla.compiling import evenly_spaced
from macrozoo.models.ms_svar.identification import Identification
from macrozoo.models.panel_ms_midas import effects
from macrozoo.models.threshold_var.results import is_cut_to_stable
from macrozoo.models.tvp_gvar import drift
from macrozoo.models.tvp_gvar.responses import systems
from macrozoo.record.record import MODE, Record
from macrozoo.results.modes import NO_WEIGHTS, Modes

R_HAT = 1.01
DISAGREEMENT = 1.1
EFFECTIVE_DRAWS = 400

_LONGER = "Run longer: raise draws or thin."
_STABILITY_DRAWS = 200
_MIRRORED = 0.5
_SOMETIMES = 0.1
_AXES = ("unit", "chain")


def r_hats(table: pd.DataFrame) -> pd.Series:
    return _moving(table)["r_hat"]


def _moving(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["sd"] > 1e-12 * table["mean"].abs()]


def one_mode(record: Record) -> Iterator[str]:
    if mode := record.settings.get(MODE):
        yield f"These are the draws of mode {mode['number']} of {mode['of']}, so every result is conditional on it."


def disagreement(record: Record, table: pd.DataFrame, modes: Modes) -> str:
    found, picture = r_hats(table), "uncertainty" if record.definition.drifting else "regimes"
    start = f"The chains disagree: R-hat is {found.max():.2f} for {found.idxmax()}. Do not use results that pool them."
    if record.tempered:
        return f"{start} Tempering has not yet mixed them: see fit.modes() and fit.tempering(). {_LONGER}"
    if len(modes) > 1:
        return (
            f"{start} They fall into {len(modes)} modes. {modes._sentence()} {NO_WEIGHTS} See fit.modes(). If a longer "
            "warm-up does not join them, weigh them with tempering=32, or settle on one with a firmer prior."
        )
    return (
        f"{start} They overlap, so they may only be slow. Compare them with fit.plot.{picture}() and fit.plot.trace(), "
        "or in the report. Run longer; if they still differ, try tempering=32, or a firmer prior."
    )


def convergence(record: Record, table: pd.DataFrame) -> Iterator[str]:
    moving = _moving(table)
    if moving["r_hat"].isna().all():
        yield f"There are too few draws to judge convergence, or the chains never moved. {_LONGER}"
        return
    worst, r_hat = moving["r_hat"].idxmax(), moving["r_hat"].max()
    if R_HAT <= r_hat <= DISAGREEMENT:
        yield f"The chains have not quite converged: R-hat is {r_hat:.3f} for {worst}, above {R_HAT}. {_LONGER}"
    effective = moving[["ess_bulk", "ess_tail"]].min(axis=1)
    if effective.min() < EFFECTIVE_DRAWS:
        yield (
            f"There are only {effective.min():.0f} effective draws of {effective.idxmin()}, and {EFFECTIVE_DRAWS} are "
            f"needed for steady figures. {_LONGER}"
        )
    if record.posterior.sizes["chain"] == 1 and MODE not in record.settings:
        yield "One chain cannot show whether the posterior has other modes. Run four."


def sampling(record: Record) -> Iterator[str]:
    statistics = record.groups["sample_stats"]
    if divergences := int(statistics["divergences"].sum()):
        yield (
            f"NUTS diverged in {divergences} sweeps, so it may have missed part of the posterior. Try a longer "
            "warm-up, a firmer prior, or a non-centred form of any hierarchical prior. A hard cut on a site "
            "that NUTS updates also shows as divergences."
        )
    if "n_steps" in statistics and float(statistics["n_steps"].mean()) > 500:
        yield "NUTS often reaches its limit of 1,023 steps, so it moves slowly. Try a longer warm-up or a firmer prior."
    for name, accepted in statistics.items():
        site = str(name).removeprefix("accepted ")
        told = site == "coefs" and is_cut_to_stable(record)
        if site in record.plan and not told and (rate := float(accepted.mean("draw").min())) < 0.1:
            yield (
                f"A factor rejects most draws of {site!r}: one chain kept only {rate:.1%}. The data and the "
                "restriction conflict, and the chain barely moves. Loosen the restriction, or raise thin."
            )


def mirroring(record: Record) -> Iterator[str]:
    """In a panel, regime 1 means recession. Most of the time in it means that it has taken the other's place."""
    if record.definition.ragged:
        yield from _mirroring_in_regressions(record)
    elif (
        record.units
        and record.labelling
        and (found := _mirrored((share := (record.path == 1).mean("time")) > _MIRRORED))
    ):
        units, verdict = found
        yield (
            f"Regime 1 is not recession in {units}: the regimes are mirrored, and in many draws it takes "
            f"most of the time, up to {float(share.quantile(0.95, 'draw').max()):.0%}. {verdict} Do not read regime 1 "
            "as recession there. Look at fit.plot.regimes(by_chain=True). Try a longer warm-up, a sample without "
            "extreme months such as 2020's, or an anchored prior with switching_covariance=False."
        )


def _mirroring_in_regressions(record: Record) -> Iterator[str]:
    """Here regime 1 is weak growth, which may well take half of the time."""
    order_by = record.settings["options"]["order_by"]
    with contextlib.suppress(NotApplicable):
        if found := _mirrored(effects.mirrored(record)):
            fault, cure = (
                f"{order_by} falls from regime 1 to the last",
                "a coefficient that differs more between regimes",
            )
            if order_by == "intercept":
                fault = "its series are higher in regime 1 than outside it, so regime 1 is not contraction"
                cure = "the anchored prior, errors='student', or a sample without extreme quarters such as 2020's"
            yield (
                f"The regimes are mirrored in {found[0]}: in many draws {fault}. {found[1]} Do not compare regimes "
                f"there. Look at fit.plot.regimes(by_chain=True). Try a longer warm-up, or {cure}."
            )


def _mirrored(flags: xr.DataArray) -> tuple[str, str] | None:
    """From (chain, draw, unit) flags, the units that are often mirrored, and a sentence on the chains."""
    mirrored = flags.mean("draw") > _SOMETIMES
    if not mirrored.any():
        return None
    units, chains = (mirrored[dim].values[mirrored.any(other).values] for dim, other in (_AXES, _AXES[::-1]))
    verdict = "All chains find this, so it may be what this prior and these data favour."
    if len(chains) < mirrored.sizes["chain"]:
        verdict = f"Chains that have not escaped this mode: {', '.join(str(chain + 1) for chain in chains)}."
    return ", ".join(units), verdict


def _empty_in_panel(record: Record) -> Iterator[str]:
    fewest = 2 if record.definition.ragged else record.data.shape[1] + 1
    for regime in record.groups["states"]["regime"].values:
        share = ((record.path == regime).sum("time") < fewest).mean(("chain", "draw"))
        if units := list(share["unit"].values[share.values > _SOMETIMES]):
            yield (
                f"Regime {regime} is nearly empty in {', '.join(units)}: it has fewer than {fewest} periods in up to "
                f"{float(share.max()):.0%} of draws, so its parameters there mostly repeat the prior and the other "
                "units'. Try fewer regimes, or a longer sample."
            )


def regimes(record: Record) -> Iterator[str]:
    if record.definition.drifting:
        return
    if record.units:
        yield from _empty_in_panel(record)
        return
    labels, fewest = record.groups["states"]["regime"].values, record.data.shape[1] + 1
    by_rule, cure = record.labelling == "rule", "fewer regimes, or errors='student' if it holds outliers"
    if by_rule:  # Each regime has its own coefficients.
        fewest = max(fewest, record.posterior.sizes.get("regressor", 0))
        cure = "a threshold_range nearer the middle, fewer lags or variables, or a longer sample"
    for regime in labels if len(labels) > 1 else ():
        share = float(((record.path == regime).sum("time") < fewest).mean())
        if share > _SOMETIMES:
            yield (
                f"Regime {regime} is nearly empty: it has fewer than {fewest} periods in {share:.0%} of draws, so its "
                f"parameters mostly repeat the prior. Try {cure}."
            )
    if by_rule:
        return
    traded = float((matched_by_dates(record) != np.arange(len(labels))).any(axis=1).mean())
    if traded > 0.05:
        cause, cure = {
            "prior": ("Your prior", "make it differ more between regimes, or not at all"),
            "volatility": ("Overall volatility", "give them different priors, or try fewer regimes"),
            "rarity": ("Their share of time", "give them different priors"),
        }[record.labelling]
        yield (
            f"{cause} does not always tell the regimes apart: in {traded:.0%} of draws they trade their usual dates. "
            f"Results by regime mix these labellings, and probabilities stay short of 0 and 1. "
            f"To separate them, {cure}."
        )


def stable_share(record: Record) -> float | None:
    """The share of draws, of up to 200 evenly spaced, whose VAR is stable."""
    if record.definition.ragged:
        return None
    try:
        motion = record.motion("responses")
    except NotApplicable:
        return None
    if record.definition.drifting:  # at the last date
        last, kept = drift.positions(record, None), drift.kept_draws(record, _STABILITY_DRAWS)
        return float(next(systems(record, last, kept)).stable.mean())
    return float(record.definition.motion.is_stable(evenly_spaced(motion, _STABILITY_DRAWS)).mean())


def dynamics(stable: float | None) -> Iterator[str]:
    if stable is not None and stable < 0.9:
        yield (
            f"Only {stable:.0%} of draws give a stable VAR. All are kept, so bands widen at long horizons. That is "
            "usual for series in levels; otherwise try growth rates or a firmer prior on the lags."
        )


def identification(found: Identification) -> Iterator[str]:
    confused = found.pairs.index[~found.pairs["told_apart"]]
    if len(confused):
        listed = "; ".join(f"{first} and {second}" for first, second in confused[:10])
        more = f"; and {len(confused) - 10} more pairs" if len(confused) > 10 else ""
        yield (
            f"Volatility does not tell these shocks apart: {listed}{more}. Each pair's variances may change in "
            "the same proportion, so its two shocks are not identified, and their responses may be mixtures. Read "
            "them with care; a longer sample, another regime or other variables may separate them."
        )
    if found.close_share > 0.25:
        yield (
            f"The shocks' names are uncertain: in {found.close_share:.0%} of draws, a second matching of shocks to "
            "variables is nearly as good. See whether results hold with another match_horizon."
        )
