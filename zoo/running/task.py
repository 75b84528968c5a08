"""A fit that is yet to be made, and the loop that makes it."""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from macrozoo.analysis.summary import parameter_table
from macrozoo.data.notices import DataNotice, History
from macrozoo.data.validation import validated
from macrozoo.kernels.errors import InputError, Message, SamplingError
from macrozoo.kernels.infer.planner import check_sampler
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.trace.point import Model
from macrozoo.kernels.xla.hardware import is_accelerator
from macrozoo.models.inputs import PRIOR_VERSION
from macrozoo.models.registry import definition, resolved
from macrozoo.record.function import Edits
from macrozoo.record.record import Record, abridged, is_long
from macrozoo.running import analyses, footprint
from macrozoo.running.convergence import judged
from macrozoo.running.devices import Devices, accelerators, computing_on
from macrozoo.running.editing import describe_prior, source_of
from macrozoo.running.functions import with_function
from macrozoo.running.goal import Goal, longer
from macrozoo.running.journal import Journal
from macrozoo.running.ladder import ladder_settings
from macrozoo.running.legs import Job, Steps, alone
from macrozoo.running.posterior import LabellingRule
from macrozoo.running.progress import Reporter
from macrozoo.running.recording import make_record
from macrozoo.running.request import Request, prepare
from macrozoo.running.sampling import Sampling
from macrozoo.running.schedule import CHAINS, DRAWS, LENGTHS, STRIDE, SUBCHAINS, SUPERCHAINS, WARMUP, Schedule, Search
from macrozoo.running.specs.schema import Spec
from macrozoo.running.spool import spooled

_Result = TypeVar("_Result")
_LEAST = {"draws": 1, "warmup": 0, "chains": 1, "thin": 1, "seed": 0}
_LADDER = ("tempering", "lowest_power")
KEYWORDS = (
    "model",
    "priors",
    "sampler",
    *_LEAST,
    "superchains",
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
    # Whether the user has left its chains and its length to us.
    adaptable: bool = False
    # Settings that bear on its results alone: a scheme of identification, and scenarios.
    analyses: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(name: str | Model, data: pd.DataFrame, keywords: Mapping[str, Any], spec: Spec | None = None) -> "Task":
        """From the arguments of `mz.fit` that bear on the draws."""
        options = {k: v for k, v in keywords.items() if not (k in (*LENGTHS, "chains") and v is None)}
        name, options["model"] = resolved(name, options.get("model"), data)
        check_sampler(sampler := options.pop("sampler", "gibbs"))
        given = options.keys() & {*LENGTHS, "chains"}
        schedule = _schedule(options, Search.NONE if given & set(LENGTHS) else Search.OPEN)
        goal = validated(Goal, {key: options.pop(key, None) for key in Goal.model_fields}, "setting")
        model, priors = options.pop("model", None), options.pop("priors", None)
        spec = spec and spec.updated({"sampler": {"chains": schedule.chains}})
        task = Task(name, data, options, sampler, schedule, goal, model, priors, spec)
        adaptable = not (given or schedule.superchains or schedule.tempering)
        return replace(task, source=source_of(model) if model else None, adaptable=adaptable)

    def suited_to(self, device: Devices) -> "Task":
        """On a GPU, one that was given no chains and no length takes as many short chains as suit the memory."""
        if not (self.adaptable and (devices := accelerators(device))) or not is_accelerator(devices[0]):
            return self
        each = footprint.subchains(self.quiet_request(), devices)
        settings = {"chains": SUPERCHAINS * each, "superchains": SUPERCHAINS}
        schedule = _schedule({**settings, "seed": self.schedule.seed}, Search.OPEN)
        return replace(self, schedule=schedule, spec=self.spec and self.spec.updated({"sampler": settings}))

    def job(self, begin: Callable[[Devices], Steps[_Result]], request: Request, whole: bool) -> Job[_Result]:
        """Work on this task, with what it may share an accelerator with. A time limit is for one fit's own work."""
        if math.isfinite(self.goal.seconds):
            return Job(begin)
        sites = tuple((name, site.shape) for name, site in request.sites.items())
        shape = self.name, self.sampler, sites, replace(self.schedule, seed=0, lowest_power=0.0)
        return Job(begin, shape, footprint.fits_at_once(request, self.schedule, whole))

    def request(self) -> Request:
        """Raises whatever is wrong with the input. Nothing compiles."""
        with numerics():
            given = definition(self.name), self.data, self.model, self.priors, self.options
            return prepare(*given, verbs_own=KEYWORDS, prior_version=self.prior_version)

    def quiet_request(self) -> Request:
        """Without the notices, which are shown when it runs."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataNotice)
            return self.request()

    def require_memory(self, request: Request, whole: bool, devices: Sequence[Any] = ()) -> None:
        """Call it on the machine that is to sample. `whole` is whether every draw is to be held in memory."""
        own_blocks = self.sampler == "gibbs" and not request.edited  # An edit may send any site to NUTS.
        footprint.require_room(request, self.schedule, own_blocks, devices)
        if own_blocks:
            footprint.require_precision(request)
        footprint.require_chains(request, self.schedule)
        if math.isinf(self.goal.seconds):  # A time limit may come first.
            footprint.require_draws(request, self.schedule, whole)

    def filling(self, journal: Journal, run_options: RunOptions) -> Steps[None]:
        """Only sample, for another process to go on from the journal."""
        with computing_on(run_options.device) as devices:
            reporter = Reporter(run_options.progress)
            self.require_memory(request := self.request(), False, devices)
            sampling = Sampling(request, self.sampler, self.schedule, devices, reporter, lambda: journal)
            yield from sampling.advancing(self.schedule.draws, time.monotonic() + self.goal.seconds)

    def run(self, run_options: RunOptions) -> Outcome:
        return alone(self.running(run_options))

    def quietly(self, run_options: RunOptions) -> Outcome:
        """Without the notices that the user has seen once."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataNotice)
            return self.run(run_options)

    def running(self, run_options: RunOptions, journal: Callable[[], Journal] | None = None) -> Steps[Outcome]:
        deadline, cause = time.monotonic() + self.goal.seconds, "reached its time limit"
        wanted, figures, reporter = self.schedule.draws, "", Reporter(run_options.progress)
        with computing_on(run_options.device) as devices:
            request = self.request()
            self.require_memory(request, run_options.whole or journal is None, devices)
            sampling = Sampling(request, self.sampler, self.schedule, devices, reporter, journal)
            cure = "Resume it to go on." if journal else "With out=, a run can be resumed."
            while True:
                try:
                    yield from sampling.advancing(wanted, deadline, figures)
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
        edits = Edits(self.model, self.priors)
        settings = {
            "sampler": self.sampler,
            "edited": self.model is not None,
            "model_source": self.source,
            "priors": {site: describe_prior(prior) for site, prior in (self.priors or {}).items()},
            "prior_version": self.prior_version,
            **({"resumed": sampling.changes} if sampling.changes else {}),
            **analyses.of_data(request, self.data),
            **self.analyses,
            "notices": list(history.get("notices", ())),
            "device": sampling.device,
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
                    summary = parameter_table(record.summarised, schedule.superchains)
                    return Outcome(
                        with_function(replace(abridged(record), summary=summary, edits=edits), request), file
                    )
        record = make_record(request, sampling.posterior(count, labelling_rule), schedule, settings)
        summary = parameter_table(record.summarised, schedule.superchains)
        return Outcome(with_function(replace(record, summary=summary, edits=edits), request))


def _schedule(options: dict[str, Any], search: Search) -> Schedule:
    """It takes its settings out of the `options`."""
    superchains = whole_number("superchains", options.pop("superchains", 0), 0)
    usual = {"draws": DRAWS, "warmup": WARMUP, "chains": SUBCHAINS * superchains or CHAINS, "thin": 1, "seed": 0}
    if superchains and search:
        usual |= {"draws": DRAWS // STRIDE, "thin": STRIDE}
    lengths = {k: whole_number(k, options.pop(k, usual[k]), least) for k, least in _LEAST.items()}
    ladder = ladder_settings(*(options.pop(key, 0) for key in _LADDER))
    if superchains and (superchains < 2 or lengths["chains"] % superchains or lengths["chains"] == superchains):
        raise InputError(
            f"superchains={superchains} does not suit chains={lengths['chains']}. There must be two superchains or "
            "more, with the same number of chains in each, and at least two. Leave chains out, or give a multiple."
        )
    if superchains and ladder["tempering"]:
        raise InputError("Tempered chains must be long enough to cross their ladders. Leave superchains out.")
    return Schedule(**lengths, **ladder, search=str(search), superchains=superchains)
