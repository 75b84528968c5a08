"""A fit that is yet to be made, and the loop that makes it."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from macrozoo.analysis.summary import parameter_table
from macrozoo.data.notices import History
from macrozoo.data.validation import validated
from macrozoo.kernels.errors import Message, SamplingError
from macrozoo.kernels.infer.planner import check_sampler
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trace.point import Model
from macrozoo.kernels.xla.compiling import platform
from macrozoo.models.inputs import PRIOR_VERSION
from macrozoo.models.registry import definition, resolved
from macrozoo.record.record import Record, abridged, is_long
from macrozoo.running import footprint
from macrozoo.running.convergence import judged
from macrozoo.running.devices import Devices, computing_on
from macrozoo.running.editing import describe_prior, source_of
from macrozoo.running.functions import with_function
from macrozoo.running.goal import Goal, longer
from macrozoo.running.journal import Journal
from macrozoo.running.ladder import ladder_settings
from macrozoo.running.posterior import LabellingRule
from macrozoo.running.progress import Reporter
from macrozoo.running.recording import make_record
from macrozoo.running.request import Request, prepare
from macrozoo.running.sampling import Sampling
from macrozoo.running.schedule import DRAWS, LENGTHS, WARMUP, Schedule, Search
from macrozoo.running.specs.schema import Spec
from macrozoo.running.spool import spooled

_LEAST = {"draws": 1, "warmup": 0, "chains": 1, "thin": 1, "seed": 0}
_USUAL = {"draws": DRAWS, "warmup": WARMUP, "chains": 4, "thin": 1, "seed": 0}
_LADDER = ("tempering", "lowest_power")
KEYWORDS = (
    "model",
    "priors",
    "sampler",
    *_LEAST,
    *_LADDER,
    *Goal.model_fields,
    "device",
    "out",
    "overwrite",
    "progress",
)


@dataclass(frozen=True)
class RunOptions:
    """How a task is run. A `notebook` user wants every draw in memory, and those so far after Ctrl-C."""

    progress: bool = False
    device: Devices = None
    notebook: bool = False
    # Whether the caller needs every draw in memory.
    whole: bool = True


class Outcome(NamedTuple):
    """If the draws are in a `file`, the record is abridged."""

    record: Record
    file: Path | None = None

    def with_settings(self, **settings: Any) -> "Outcome":
        return self._replace(record=self.record.with_settings(**settings))


@dataclass(frozen=True)
class Task:
    name: str
    data: pd.DataFrame
    options: Mapping[str, Any]
    sampler: str
    schedule: Schedule
    goal: Goal = Goal()
    model: Model | None = None
    priors: Mapping[str, Any] | None = None
    spec: Spec | None = None
    # The model's text, which another process may be unable to find.
    source: str | None = None
    # A resumed run keeps the default prior that it began with.
    prior_version: int = PRIOR_VERSION

    @staticmethod
    def of(name: str | Model, data: pd.DataFrame, keywords: Mapping[str, Any], spec: Spec | None = None) -> "Task":
        """From the arguments of `mz.fit` that bear on the draws."""
        options = {k: v for k, v in keywords.items() if not (k in LENGTHS and v is None)}
        search = Search.NONE if options.keys() & set(LENGTHS) else Search.OPEN
        name, options["model"] = resolved(name, options.get("model"), data)
        check_sampler(sampler := options.pop("sampler", "gibbs"))
        lengths = {k: whole_number(k, options.pop(k, _USUAL[k]), least) for k, least in _LEAST.items()}
        schedule = Schedule(**lengths, **ladder_settings(*(options.pop(key, 0) for key in _LADDER)), search=str(search))
        goal = validated(Goal, {key: options.pop(key, None) for key in Goal.model_fields}, "setting")
        model, priors = options.pop("model", None), options.pop("priors", None)
        return Task(
            name, data, options, sampler, schedule, goal, model, priors, spec, source_of(model) if model else None
        )

    def request(self) -> Request:
        """Raises whatever is wrong with the input. Nothing compiles."""
        with numerics():
            given = definition(self.name), self.data, self.model, self.priors, self.options
            return prepare(*given, verbs_own=KEYWORDS, prior_version=self.prior_version)

    def require_memory(self, request: Request, whole: bool) -> None:
        """Call it on the machine that is to sample. `whole` is whether every draw is to be held in memory."""
        if self.sampler == "gibbs" and not request.edited:  # An edit may send any site to NUTS.
            footprint.require_precision(request)
        footprint.require_chains(request, self.schedule)
        if math.isinf(self.goal.seconds):  # A time limit may come first.
            footprint.require_draws(request, self.schedule, whole)

    def fill(self, journal: Journal, run_options: RunOptions) -> None:
        """Only sample, for another process to go on from the journal."""
        with computing_on(run_options.device) as devices:
            reporter = Reporter(run_options.progress)
            self.require_memory(request := self.request(), whole=False)
            sampling = Sampling(request, self.sampler, self.schedule, devices, reporter, lambda: journal)
            sampling.advance(self.schedule.draws, time.monotonic() + self.goal.seconds)

    def run(self, run_options: RunOptions, journal: Callable[[], Journal] | None = None) -> Outcome:
        deadline, cause = time.monotonic() + self.goal.seconds, "reached its time limit"
        wanted, figures, reporter = self.schedule.draws, "", Reporter(run_options.progress)
        with computing_on(run_options.device) as devices:
            request = self.request()
            self.require_memory(request, run_options.whole or journal is None)
            sampling = Sampling(request, self.sampler, self.schedule, devices, reporter, journal)
            cure = "Resume it to go on." if journal else "With out=, a run can be resumed."
            while True:
                try:
                    sampling.advance(wanted, deadline, figures)
                    if not (count := min(wanted, sampling.drawn)):
                        raise SamplingError(f"The run {cause} before every chain had a draw to keep. {cure}")
                    if not (labelling_rule := sampling.audit(count)):
                        continue
                    reporter.say("Checking the draws.")
                    outcome = self._outcome(request, sampling, count, labelling_rule, run_options.whole)
                    if self.schedule.search == Search.OPEN:
                        if not sampling.has(wanted):
                            stopped = Message("stopped", f"The run {cause} before it had found its length. {cure}")
                            return outcome.with_settings(stopped=stopped)
                        verdict = judged(outcome.record, sampling.schedule, request.definition.sampler.budget)
                        if not verdict.thin:
                            return outcome.with_settings(gave_up=verdict.warning) if verdict.warning else outcome
                        reporter.say(f"So far, {(figures := verdict.figures)}. Going on to thin={verdict.thin}.")
                        del outcome
                        sampling.lengthen(verdict.thin)
                        continue
                    lack = self.goal.shortfall(outcome.record.summary)
                    if lack and count == wanted and (time.monotonic() < deadline or sampling.drawn > count):
                        reporter.say(f"At {count:,} draws, {lack}. Going on to {(wanted := longer(count)):,}.")
                        continue
                    if lack or count < self.schedule.draws:
                        short = f": {lack}" if lack else f", of the {self.schedule.draws:,} asked for"
                        stopped = Message("stopped", f"The run {cause} at {count:,} draws in each chain{short}. {cure}")
                        return outcome.with_settings(stopped=stopped)
                    return outcome
                except KeyboardInterrupt:
                    if not (run_options.notebook and sampling.drawn) or deadline == -math.inf:
                        raise
                    reporter.say("Interrupted. Gathering the draws so far; interrupt again to give up.")
                    deadline, cause = -math.inf, "was interrupted"

    def _outcome(
        self, request: Request, sampling: Sampling, count: int, labelling_rule: LabellingRule, whole: bool
    ) -> Outcome:
        schedule, history = replace(sampling.schedule, draws=count), History.of(self.data)
        settings = {
            "sampler": self.sampler,
            "edited": self.model is not None,
            "model_source": self.source,
            "priors": {site: describe_prior(prior) for site, prior in (self.priors or {}).items()},
            "prior_version": self.prior_version,
            **({"resumed": sampling.changes} if sampling.changes else {}),
            "transforms": history.transforms(request.data),
            "notices": list(history.get("notices", ())),
            "device": platform(),
            **History.marks([self.data, *self.options.values()]),
        }

        def parts() -> Iterator[Record]:
            for part in sampling.parts(count, labelling_rule):
                yield make_record(
                    request, part, replace(schedule, chains=1, draws=len(part.statistics["steps"])), settings
                )

        if sampling.journal and not whole and is_long(schedule.chains, count):
            file = sampling.journal.folder / "finished.nc"
            with spooled(parts(), schedule, file) as record:
                if record:
                    summary = parameter_table(record.summarised)
                    return Outcome(with_function(replace(abridged(record), summary=summary), request), file)
        record = make_record(request, sampling.posterior(count, labelling_rule), schedule, settings)
        return Outcome(with_function(replace(record, summary=parameter_table(record.summarised)), request))
