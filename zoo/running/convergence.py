"""A fit that finds its own length: what its draws so far say of how far to go on."""

from typing import NamedTuple

from macrozoo.analysis import checks
from macrozoo.analysis.arviz_bridge import SHORT_CHAINS_R_HAT
from macrozoo.analysis.modes import Partition
from macrozoo.kernels.errors import Message
from macrozoo.record.record import Record
from macrozoo.running.schedule import Schedule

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
    figures, sweeps = (
        f"R-hat {r_hat:.3f}, {effective:,.0f} effective draws",
        f"{schedule.draws * schedule.thin:,} sweeps",
    )
    if not (r_hat >= checks.R_HAT or effective < checks.EFFECTIVE_DRAWS):
        return Verdict(figures)
    settled = schedule.thin >= _GROWTH * schedule.stride and not record.tempered
    if settled and r_hat > checks.DISAGREEMENT and len(Partition(record, True, lambda _: {})) > 1:
        warning = f"The fit stopped after {sweeps} in each chain, because the chains sit in different modes."
        return Verdict(figures, warning=Message("modes", f"{warning} See fit.modes(). To run longer, give thin."))
    most = most_thin * schedule.stride / max(1, schedule.tempering)
    if not (longer := [k for k in schedule.thins if schedule.thin < k <= most]):
        warning = f"The fit reached its budget of {sweeps} in each chain without converging: {figures}."
        short = f", draws={schedule.draws} and superchains={schedule.superchains}" if schedule.superchains else ""
        cure = f"To run longer, give thin={2 * schedule.thin}{short}."
        return Verdict(figures, warning=Message("budget", f"{warning} {cure}"))
    # Effective draws grow with the run's length, and R-hat's excess over 1 falls with it.
    wanted = SHORT_CHAINS_R_HAT if schedule.superchains and r_hat >= SHORT_CHAINS_R_HAT else checks.R_HAT
    growth = min(max(checks.EFFECTIVE_DRAWS / effective, (r_hat - 1) / (wanted - 1)), _GROWTH)
    return Verdict(figures, next((k for k in longer if k >= growth * schedule.thin), longer[-1]))
