"""A fit that finds its own length: what its draws so far say of how far to go on."""

from typing import NamedTuple

from macrozoo.analysis import checks
from macrozoo.analysis.modes import Partition
from macrozoo.kernels.errors import Message
from macrozoo.record.record import Record
from macrozoo.running.schedule import DRAWS, THINS, Schedule

# A run grows at most this many times between checks. Once it has, chains that stand apart are in different modes.
_GROWTH = 6


class Verdict(NamedTuple):
    """The worst parameters' `figures`, and the `thin` to go on to. With none, any `warning` says why it gave up."""

    figures: str
    thin: int | None = None
    warning: str | None = None


def judged(record: Record, schedule: Schedule, most_thin: int) -> Verdict:
    """It rests on the draws alone, so neither the clock nor an interruption moves the sweep at which a run ends."""
    r_hat, effective = checks.worst(record.summary)
    figures, sweeps = f"R-hat {r_hat:.3f}, {effective:,.0f} effective draws", f"{DRAWS * schedule.thin:,} sweeps"
    if not (r_hat >= checks.R_HAT or effective < checks.EFFECTIVE_DRAWS):
        return Verdict(figures)
    settled = schedule.thin >= _GROWTH and not record.tempered
    if settled and r_hat > checks.DISAGREEMENT and len(Partition(record, True, lambda _: {})) > 1:
        warning = f"The fit stopped after {sweeps} in each chain, because the chains sit in different modes."
        return Verdict(figures, warning=Message("modes", f"{warning} See fit.modes(). To run longer, give thin."))
    if not (longer := [k for k in THINS if schedule.thin < k <= most_thin / max(1, schedule.tempering)]):
        warning = f"The fit reached its budget of {sweeps} in each chain without converging: {figures}."
        return Verdict(figures, warning=Message("budget", f"{warning} To run longer, give thin={2 * schedule.thin}."))
    # Effective draws grow with the run's length, and R-hat's excess over 1 falls with it.
    growth = min(max(checks.EFFECTIVE_DRAWS / effective, (r_hat - 1) / (checks.R_HAT - 1)), _GROWTH)
    return Verdict(figures, next((k for k in longer if k >= growth * schedule.thin), longer[-1]))
