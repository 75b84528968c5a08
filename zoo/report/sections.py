"""The report of a fit: regimes, responses, tables, diagnostics and settings."""

import pandas as pd
import xarray as xr

from macrozoo.analysis import checks, regimes
from macrozoo.analysis.result import Fit
from macrozoo.analysis.structural import bands
from macrozoo.plots import figures
from macrozoo.plots.style import period_name
from macrozoo.report.content import Item, Listing, Picture, Report, Section, Table

LEVEL = 0.68

_HORIZONS = {"months": (6, 12, 36), "quarters": (4, 8, 20)}
_PLOTTED = 8
_SPELLS = 12

_LABELLING = {
    "volatility": "Regime 1 is the most volatile.",
    "rarity": "Regime 1 is the rarest.",
    "prior": "The regimes carry the labels that the edited model gives them.",
}


def build_report(fit: Fit, command: str | None = None) -> Report:
    record = fit._record
    sections = [_regimes(fit), *([] if fit._refusal else _shocks(fit)), _parameters(fit), _diagnostics(fit)]
    subtitle = (
        f"{', '.join(record.data.columns)}. {len(record.periods)} {period_name(record.periods)}, "
        f"{record.periods[0]} to {record.periods[-1]}."
    )
    title = record.definition.title if record.labelling else "Bayesian VAR with one regime"
    return Report(title, subtitle, fit.warnings, [*sections, _settings(fit, command)], record.definition.citation)


def _regimes(fit: Fit) -> Section:
    record, periods = fit._record, period_name(fit._record.periods)
    data = Picture("data", "The data", "", fit.plot.data())
    if not record.labelling:
        return Section("Data", ["This fit has one regime, so nothing switches.", data])
    probabilities = fit.regimes().to_pandas().set_axis(record.periods).add_prefix("regime ")
    first, spells = probabilities.iloc[:, 0], regimes.spells(record, 1)
    longest = sorted(sorted(spells, key=lambda spell: spell[0].ordinal - spell[1].ordinal)[:_SPELLS])
    dates = "; ".join(str(start) if start == end else f"{start} to {end}" for start, end in longest)
    story = (
        f"{_LABELLING[record.labelling]} It covers {first.mean():.0%} of the sample, and its probability in "
        f"{record.periods[-1]} is {first.iloc[-1]:.0%}. "
    )
    if len(spells) > _SPELLS:
        story += f"It is more likely than not in {len(spells)} spells. The longest are: {dates}."
    else:
        story += f"It is more likely than not in: {dates}." if spells else "It is never more likely than not."
    overview = regimes.overview(record).rename(columns={"expected duration": f"expected duration, {periods}"})
    return Section(
        "Regimes",
        [
            story,
            Picture("regimes", "Probability of each regime", "Given all the data.", fit.plot.regimes()),
            data,
            Table(
                "regimes",
                "The regimes compared",
                "An error's size is the standard deviation of the one-step forecast error, in the variable's "
                "units; with Student-t errors, its scale. Durations and sizes are medians.",
                overview.T.add_prefix("regime ").rename_axis(index="", columns=None),
            ),
            Table("regime_probabilities", "", "", probabilities),
        ],
    )


def _shocks(fit: Fit) -> list[Section]:
    periods, found = period_name(fit._record.periods), fit._identification
    horizons = _HORIZONS.get(periods, (2, 6, 12))
    responses, shares = bands(fit.irf(horizons[-1]), LEVEL), fit.fevd(horizons[-1]).mean(("chain", "draw"))
    some = slice(_PLOTTED)
    cut = f" The first {_PLOTTED} variables are shown; fit.irf() has all." if shares.sizes["shock"] > _PLOTTED else ""
    if found:
        scheme = (
            "Shocks are identified by how their variances change between regimes, with no restriction on their "
            "effects. Each is named after the variable whose surprises it best explains."
        )
    else:
        scheme = "Shocks are identified by the order of the variables (Cholesky): none moves an earlier one on impact."
    items: list[Item] = [
        scheme,
        Picture(
            "responses",
            "Responses to each shock",
            "A shock is one standard deviation in its regime (with Student-t errors, one unit of scale), and the "
            f"regime is held fixed. Where a band excludes 0, that sign has a probability of at least 84%.{cut}",
            figures.responses(responses.isel(variable=some, shock=some), LEVEL, periods),
        ),
        Table("responses", "", "", response_table(responses)),
    ]
    if found and len(found.pairs):
        pairs = found.pairs.rename(columns={"q2.5": "2.5%", "q97.5": "97.5%", "told_apart": "told apart"})
        caption = (
            "The log of one shock's change in variance over the other's. A pair is identified only if this is not 0. "
            f"A second matching of shocks to variables is nearly as good in {found.close_share:.0%} of draws."
        )
        items.append(Table("identification", "Does volatility tell the shocks apart?", caption, pairs, 2))
    by_shock = shares.to_series().unstack("shock")[list(shares["shock"].values)]
    chosen = pd.MultiIndex.from_product(
        [shares["variable"].values, shares["regime"].values, (0, *horizons)], names=["variable", "regime", "horizon"]
    )
    decomposition: list[Item] = [
        Picture(
            "variance_shares",
            "What drives each variable",
            cut.strip(),
            figures.variance_shares(shares.isel(variable=some), periods),
        ),
        Table(
            "variance_shares_selected",
            "Variance shares in figures",
            "Posterior means. There is a column for each shock, and rows sum to 1.",
            by_shock.reorder_levels(chosen.names).loc[chosen],
            2,
            folded=True,
        ),
        Table("variance_shares", "", "", shares.to_dataframe()),
    ]
    return [Section("Responses", items), Section("Variance decomposition", decomposition)]


def response_table(responses: xr.DataArray) -> pd.DataFrame:
    """`bands` at `LEVEL`, with a row for each regime, horizon, variable and shock."""
    named = responses.reset_coords(drop=True).assign_coords(band=["q16", "median", "q84"])
    return named.to_dataset("band").to_dataframe(list(responses.dims[1:]))


def _parameters(fit: Fit) -> Section:
    caption = "Mean, standard deviation, quantiles, effective draws and R-hat. Regimes count from 1."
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
    rows += [(str(k), f"{float(v.mean()):.1%}", "") for k, v in statistics.items() if str(k).startswith("accepted")]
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


def _settings(fit: Fit, command: str | None) -> Section:
    settings = fit.settings
    arguments = [repr(settings["model"]), "data", *(f"{name}={name}" for name in settings["tables"])]
    arguments += ["model=edited_function"] * settings["edited"] + ["priors=priors"] * bool(settings["priors"])
    chosen = {
        **settings["options"],
        **{k: settings[k] for k in ("sampler", "draws", "warmup", "chains", "thin", "seed")},
    }
    arguments += [f"{name}={value!r}" for name, value in chosen.items()]
    items: list[Item] = [Listing("Command", command)] if command else []
    items.append(Listing("In Python", "mz.fit(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"))
    if settings["priors"]:
        items.append(
            Listing("Replaced priors", "\n".join(f"{site}: {prior}" for site, prior in settings["priors"].items()))
        )
    if settings["edited"]:
        items.append(
            Listing("The edited model function", settings["model_source"] or "Its source was not available.", True)
        )
    index = fit._record.data.index
    sides = "".join(f" Its {name} series are {', '.join(columns)}." for name, columns in settings["tables"].items())
    versions = ", ".join(f"{name} {number}" for name, number in settings["versions"].items())
    items.append(
        f"The data run from {index[0]} to {index[-1]}, presample included, and their SHA-256 fingerprint starts "
        f"{settings['data_sha256'][:16]}.{sides} Made with {versions}."
    )
    return Section("Settings", items)
