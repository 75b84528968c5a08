"""The report of a fit: regimes, responses, tables, diagnostics and settings."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from macrozoo.analysis import checks, levels, phases, regimes
from macrozoo.models.panel_ms_midas.report import effect_sections
from macrozoo.models.threshold_var import results
from macrozoo.models.threshold_var.report import threshold_items, uncertainty_sections
from macrozoo.models.tvp_gvar.report import drift_sections
from macrozoo.plots.style import period_name
from macrozoo.record.record import MODE, SCHEME
from macrozoo.report.comparisons import included_sections
from macrozoo.report.content import Item, Listing, Picture, Report, Section, Table
from macrozoo.report.forecasts import outlook_sections
from macrozoo.report.modes import mode_sections
from macrozoo.report.panels import panel_sections
from macrozoo.report.shocks import scheme_sections, shock_sections
from macrozoo.results.fit import Fit

_SPELLS = 12
_KIND = 22  # letters that tell one kind of warning from another

_LABELLING = {
    "volatility": "Regime 1 is the most volatile.",
    "rarity": "Regime 1 is the rarest.",
    "prior": "The regimes carry the labels that the edited model gives them.",
    "rule": "Regime 1 is calm, and regime 2 is stress.",
}


def build_report(fit: Fit, command: str | None = None, include: Sequence[Any] = ()) -> Report:
    included = included_sections(fit, include)
    fit = fit._brief
    record = fit._record
    if record.definition.ragged:
        results = effect_sections(fit)
    elif record.definition.drifting:
        results = drift_sections(fit)
    elif record.units:
        results = panel_sections(fit)
    else:
        results = [*uncertainty_sections(fit), _regimes(fit), *([] if fit._refusal else shock_sections(fit))]
    sections = [
        *mode_sections(fit),
        *results,
        *scheme_sections(fit),
        *outlook_sections(fit),
        *included,
        _parameters(fit),
        _diagnostics(fit),
    ]
    subtitle = (
        f"{', '.join(record.data.columns)}{' in ' * bool(record.units)}{', '.join(record.units)}. "
        f"{len(record.periods)} {period_name(record.periods)}, "
        f"{record.periods[0]} to {record.periods[-1]}."
    )
    if (shown := record.posterior.sizes["draw"]) < record.settings["draws"]:
        subtitle += (
            f" Parameters and their diagnostics use all {record.settings['draws']:,} draws of each chain. The rest "
            f"uses {shown:,} of them, evenly spaced."
        )
    title = record.definition.title if record.labelling or record.units else "Bayesian VAR with one regime"
    report = Report(
        title, subtitle, fit.warnings, [*sections, settings_section(fit, command)], record.definition.citation
    )
    return report.simulated() if record.simulated else report


def pooled_warnings(fits: Mapping[str, Fit]) -> tuple[str, ...]:
    return pooled({name: fit.warnings for name, fit in fits.items()})


def pooled(warnings: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Several fits' warnings: the first of each kind in full, then the other fits that have that kind."""
    kinds: dict[str, dict[str, str]] = {}
    for name, own in warnings.items():
        for warning in own:
            kinds.setdefault(re.sub(r"\d", "", warning)[:_KIND], {}).setdefault(name, warning)
    lines = []
    for found in kinds.values():
        first, *others = found
        lines.append(f"{first}: {found[first]}" + f" Likewise, with other figures: {'; '.join(others)}." * bool(others))
    return tuple(lines)


def _regimes(fit: Fit) -> Section:
    record, periods = fit._record, period_name(fit._record.periods)
    data = Picture("data", "The data", "", fit.plot.data())
    if not record.labelling:
        return Section("Data", ["This fit has one regime, so nothing switches.", data])
    probabilities = fit.regimes().to_pandas().set_axis(record.periods).add_prefix("regime ")
    shaded, by_rule = regimes.highlighted(record), record.labelling == "rule"
    first, spells = probabilities.iloc[:, shaded - 1], regimes.spells(record)[phases.LONE]
    longest = sorted(sorted(spells, key=lambda spell: spell[0].ordinal - spell[1].ordinal)[:_SPELLS])
    dates = "; ".join(str(start) if start == end else f"{start} to {end}" for start, end in longest)
    story = (
        f"{_LABELLING[record.labelling]} {'Stress' if by_rule else 'It'} covers {first.mean():.0%} of the sample, "
        f"and its probability in {record.periods[-1]} is {first.iloc[-1]:.0%}. "
    )
    if len(spells) > _SPELLS:
        story += f"It is more likely than not in {len(spells)} spells. The longest are: {dates}."
    else:
        story += f"It is more likely than not in: {dates}." if spells else "It is never more likely than not."
    overview = regimes.overview(record).rename(columns={"expected duration": f"expected duration, {periods}"})
    note = "; with Student-t errors, its scale. Durations and sizes are medians."
    if by_rule:
        note = ", when log-volatility is 0. Durations and sizes are medians."
    return Section(
        "Regimes",
        [
            story,
            *(threshold_items(record) if by_rule else []),
            Picture("regimes", "Probability of each regime", "Given all the data.", fit.plot.regimes()),
            data,
            Table(
                "regimes",
                "The regimes compared",
                "An error's size is the standard deviation of the one-step forecast error, in the variable's "
                f"units{note}",
                overview.T.set_axis(regimes.names(record), axis=1).rename_axis(index=""),
            ),
            Table("regime_probabilities", "", "", probabilities),
        ],
    )


def _parameters(fit: Fit) -> Section:
    caption = "Mean, standard deviation, quantiles, effective draws and R-hat. Regimes count from 1."
    if fit.settings["options"].get("standardise"):
        caption += " coefs and covariance are in the data's units. The sites before them are in standardised units."
    if fit._record.definition.ragged:
        caption += (
            " effect, coefs and error_sd are in the data's units, and the rest in standardised units. The last two "
            "stand for the series effects and the three scales whose ratio alone is identified."
        )
    if fit._record.definition.drifting:
        caption = caption.removesuffix(" Regimes count from 1.") + (
            " impact_response is in the data's units, and the rest in standardised units. Uncertainty is less its "
            "mean, intercepts and loadings are at that mean, and drifts are given by their size."
        )
    return Section("Parameters", [Table("summary", "Every parameter", caption, fit._parameters, folded=True)])


def _diagnostics(fit: Fit) -> Section:
    table, statistics = fit._parameters, fit._record.groups["sample_stats"]
    rows = [
        ("largest R-hat", f"{table['r_hat'].max():.3f}", f"below {checks.R_HAT}"),
        (
            "fewest effective draws",
            f"{table[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}",
            f"{checks.EFFECTIVE_DRAWS} or more",
        ),
    ]
    if "n_steps" in statistics:
        rows.append(("divergences of NUTS", str(int(statistics["divergences"].sum())), "0"))
    called = (
        {"accepted coefs": "coefficients that pass the stationarity cut"}
        if results.is_cut_to_stable(fit._record)
        else {}
    )
    rates = {str(k): float(v.mean()) for k, v in statistics.items() if str(k).startswith("accepted")}
    rows += [(called.get(name, name), f"{rate:.1%}", "") for name, rate in rates.items()]
    if fit._stable_share is not None:
        rows.append(("draws with a stable VAR", f"{fit._stable_share:.0%}", "most"))
    plan = pd.DataFrame(
        [(s.site, s.updater, s.reason) for s in fit.plan.values()], columns=["site", "updated by", "why"]
    )
    return Section(
        "Diagnostics",
        [
            Table(
                "diagnostics",
                "Self-checks",
                "",
                pd.DataFrame(rows, columns=["check", "found", "wanted"]).set_index("check"),
            ),
            Picture(
                "traces",
                "The chains side by side",
                "The least settled parameter of each kind. Chains start far apart, and should cover the same range.",
                fit.plot.trace(),
            ),
            Table("plan", "How each unknown was drawn", " ".join(fit.plan.notes), plan.set_index("site")),
        ],
    )


def settings_section(fit: Fit, command: str | None, title: str = "Settings") -> Section:
    settings = fit.settings
    arguments = [repr(settings["model"]), "data", *(f"{name}={name}" for name in settings["tables"])]
    arguments += ["model=edited_function"] * settings["edited"] + ["priors=priors"] * bool(settings["priors"])
    chosen = {
        **settings["options"],
        **{k: settings[k] for k in ("sampler", "draws", "warmup", "chains", "thin", "seed")},
        **{k: settings[k] for k in ("tempering", "lowest_power") if settings.get(k)},
        **{k: settings[MODE][k] for k in ("draws", "chains") if MODE in settings},
    }
    arguments += [f"{name}={value!r}" for name, value in chosen.items()]
    items: list[Item] = [Listing("Command", command)] if command else []
    items.append(Listing("In Python", "mz.fit(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"))
    if MODE in settings:
        items.append(Listing("Its mode", f"fit.modes()[{settings[MODE]['number']}]"))
    if scheme := settings.get(SCHEME):
        numbers = "".join(f", {name}={scheme[name]}" for name in ("horizon", "tries", "seed") if name in scheme)
        items.append(Listing("Then", f"fit.identified({scheme.get('signs') or scheme['order']!r}{numbers})"))
    if settings["priors"]:
        items.append(
            Listing("Replaced priors", "\n".join(f"{site}: {prior}" for site, prior in settings["priors"].items()))
        )
    if settings["edited"]:
        items.append(
            Listing("The edited model function", settings["model_source"] or "Its source was not available.", True)
        )
    if settings.get("transforms") or settings.get("notices"):
        made = [f"{name}: {words}" for name, words in levels.measures(fit._record).items() if words]
        items.append(Listing("How the data were prepared", "\n".join([*made, *settings["notices"]])))
    index = fit._record.data.index.unique(0)
    sides = "".join(f" The columns of {name} are {', '.join(columns)}." for name, columns in settings["tables"].items())
    versions = ", ".join(f"{name} {number}" for name, number in settings["versions"].items())
    items.append(
        f"The data run from {index[0]} to {index[-1]}, presample included, and their SHA-256 fingerprint starts "
        f"{settings['data_sha256'][:16]}.{sides} Made with {versions}."
    )
    return Section(title, items)
