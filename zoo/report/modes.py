"""The sections on a posterior's modes, and on the tempering that weighs them."""

from macrozoo.analysis import ladder, weights
from macrozoo.plots import modes as figures
from macrozoo.plots.accessor import Plots
from macrozoo.report.content import Item, Picture, Section, Table


def mode_items(plot: Plots, prefix: str = "") -> list[Item]:
    """None, unless the fit has several modes. `prefix` begins the names of their files."""
    tempered = plot.record.tempered or plot.record.weighed
    if not (tempered or plot.results.disagree) or len((modes := plot.results.modes).table) == 1:
        return []
    story = (
        f"There are {len(modes.table)} modes, which everything below pools by their probabilities."
        if tempered
        else f"The chains fall into {len(modes)} modes. Everything below pools them, so do not use it."
    )
    caption = "Parameters are medians" + (", and log densities means." if plot.results.densities else ".")
    if plot.record.weighed:
        caption = f"By bridge sampling. Each {weights.EVIDENCE} has {weights.ITS_ERROR}. Parameters are medians."
    return [
        " ".join([story, *modes.warnings[-1:], "fit.modes()[1].report() describes the first alone."]),
        Table(f"{prefix}modes", "The modes", caption, modes.shown().T),
        Picture(
            f"{prefix}modes",
            "The modes side by side",
            "With the parameters that differ most.",
            figures.of_fit(plot.results),
        ),
    ]


def mode_sections(plot: Plots) -> list[Section]:
    items = mode_items(plot)
    if not plot.record.tempered:
        return [Section("Modes", items)] if items else []
    settings = plot.record.settings
    replicas, lowest = settings["tempering"], settings["lowest_power"]
    story = f"Each chain has {replicas} replicas, with the likelihood to powers from {lowest:g} to 1. "
    if ladder.reaches_prior(plot.record):
        estimate, error = ladder.marginal_likelihood(plot.record)
        story += f"The log marginal likelihood is {estimate:,.2f}, with a Monte Carlo error of {error:.2f}."
    else:
        story += "Round trips vouch for the weights only if the lowest replica passes freely between modes."
    caption = (
        f"A round trip goes from the lowest power to the posterior and back; {ladder.ROUND_TRIPS} are wanted in all. "
        "The barrier sums the rates at which neighbours' swaps fail. The best number of replicas is about twice it."
    )
    items = [*(items or ["The draws show no separate modes."]), story]
    return [Section("Modes", [*items, Table("tempering", "The ladders", caption, ladder.table(plot.record), 2)])]
