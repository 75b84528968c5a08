"""The report's sections on diagnostics and settings, and the warnings of several fits together."""

from collections.abc import Mapping, Sequence

import pandas as pd

from macrozoo.analysis import checks, levels
from macrozoo.analysis.identification import wording
from macrozoo.kernels.errors import kind_of
from macrozoo.plots.accessor import Plots
from macrozoo.record.names import MODE, SCHEME
from macrozoo.report.content import Item, Listing, Picture, Section, Table


def pooled(warnings: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Several fits' warnings: the first of each kind in full, then the other fits that have that kind."""
    kinds: dict[str, dict[str, str]] = {}
    for name, own in warnings.items():
        for warning in own:
            kinds.setdefault(kind_of(warning), {}).setdefault(name, warning)
    lines = []
    for found in kinds.values():
        first, *others = found
        lines.append(
            f"{first}: {found[first]}" + (f" Likewise, with other figures: {'; '.join(others)}." if others else "")
        )
    return tuple(lines)


def diagnostics_section(plot: Plots) -> Section:
    table, statistics = plot.results.parameters, plot.record.groups["sample_stats"]
    nested = "nested " if plot.record.superchains else ""
    rows = [
        (f"largest {nested}R-hat", f"{table['r_hat'].max():.3f}", f"below {checks.R_HAT}"),
        (
            "fewest effective draws",
            f"{table[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}",
            f"{checks.EFFECTIVE_DRAWS} or more",
        ),
    ]
    if "n_steps" in statistics:
        rows.append(("divergences of NUTS", str(int(statistics["divergences"].sum())), "0"))
    called = {f"accepted {site}": name for site, name in plot.results.truncations().items()}
    rates = {str(k): float(v.mean()) for k, v in statistics.items() if str(k).startswith("accepted")}
    rows += [(called.get(name, name), f"{rate:.1%}", "") for name, rate in rates.items()]
    if plot.results.stable_share is not None:
        rows.append(("draws with a stable VAR", f"{plot.results.stable_share:.0%}", "most"))
    plan = pd.DataFrame(
        [(s.site, s.updater, s.reason) for s in plot.record.plan.values()], columns=["site", "updated by", "why"]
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
                plot.trace(),
            ),
            Table("plan", "How each unknown was drawn", " ".join(plot.record.plan.notes), plan.set_index("site")),
        ],
    )


def settings_section(plot: Plots, command: str | None, title: str = "Settings") -> Section:
    settings = plot.record.settings
    arguments = [repr(settings["model"]), "data", *(f"{name}={name}" for name in plot.record.given_tables())]
    arguments += (["model=my_function"] if settings["edited"] else []) + (
        ["priors=priors"] if settings["priors"] else []
    )
    chosen = {
        **settings["options"],
        **plot.record.sample_options,
        **{k: settings[k] for k in ("sampler", "draws", "warmup", "chains", "thin", "seed")},
        **{k: settings[k] for k in ("superchains", "tempering", "lowest_power") if settings.get(k)},
        **{k: settings[MODE][k] for k in ("draws", "chains") if MODE in settings},
    }
    arguments += [f"{name}={value!r}" for name, value in chosen.items()]
    items: list[Item] = [Listing("Command", command)] if command else []
    items.append(Listing("In Python", "mz.fit(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"))
    if MODE in settings:
        items.append(Listing("Its mode", f"fit.modes()[{settings[MODE]['number']}]"))
    if scheme := settings.get(SCHEME):
        items.append(Listing("Then", wording.call(scheme)))
    if settings["priors"]:
        items.append(
            Listing("Replaced priors", "\n".join(f"{site}: {prior}" for site, prior in settings["priors"].items()))
        )
    if settings["edited"]:
        items.append(Listing("The model function", settings["model_source"] or "Its source was not available.", True))
    if settings.get("transforms") or settings.get("notices"):
        made = [f"{name}: {words}" for name, words in levels.measures(plot.record, True).items() if words]
        items.append(Listing("How the data were prepared", "\n".join([*made, *settings["notices"]])))
    index = plot.record.data.index.unique(0)
    sides = "".join(f" The columns of {name} are {', '.join(columns)}." for name, columns in settings["tables"].items())
    versions = ", ".join(f"{name} {number}" for name, number in settings["versions"].items())
    items.append(
        f"The data run from {index[0]} to {index[-1]}, presample included, and their SHA-256 fingerprint starts "
        f"{settings['data_sha256'][:16]}.{sides} Made with {versions}."
    )
    return Section(title, items)
