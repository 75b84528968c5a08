"""Work that stops wherever it needs chains advanced, so that on an accelerator many fits can advance as one.

Such work is a generator. It yields a `Leg`, and goes on once that has been sampled, or has what went wrong thrown in.
"""

from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from macrozoo.running.chain import Chain
from macrozoo.running.chains import Lane, run, spread
from macrozoo.running.devices import Devices, accelerators, computing_on
from macrozoo.running.program import Program
from macrozoo.running.schedule import Schedule

_Result = TypeVar("_Result")


class Leg(NamedTuple):
    """One fit's chains, and how far they are to go. `sample` takes them there by themselves."""

    program: Program
    chains: Sequence[Chain]
    schedule: Schedule
    sample: Callable[[], None]


Steps = Generator[Leg, None, _Result]


@dataclass(frozen=True)
class Job(Generic[_Result]):
    """Up to `most` jobs of one `shape` may be under way together."""

    begin: Callable[[Devices], Steps[_Result]]
    shape: Hashable = None
    most: int = 1


def alone(steps: Steps[_Result]) -> _Result:
    try:
        leg = next(steps)
        while True:
            try:
                leg.sample()
            except BaseException as error:  # The work may outlive Ctrl-C, and must close its files in any case.
                leg = steps.throw(error)
            else:
                leg = next(steps)
    except StopIteration as ended:
        return ended.value


def first_leg(begin: Callable[[Devices], Steps[Any]], device: Devices) -> Steps[None]:
    """Only the sampling that the work needs next. It must keep that in checkpoints."""
    with closing(begin(device)) as steps:
        if leg := next(steps, None):
            yield leg


def without_sampling(begin: Callable[[Devices], Steps[Any]], device: Devices) -> Steps[bool]:
    """The work up to where it needs sampling, and whether that was all of it."""
    yield from ()
    with closing(begin(device)) as steps:
        return next(steps, None) is None


def bundles(jobs: Mapping[Any, Job], least: int = 1) -> list[dict[Any, Job]]:
    """Jobs that can be under way together. Those of one shape make at least `least` bundles, if there are enough."""
    shapes: dict[Hashable, list[Any]] = {}
    for name, job in jobs.items():
        shapes.setdefault(job.shape, []).append(name)
    found = []
    for names in shapes.values():
        count = min(len(names), max(least, -(-len(names) // min(jobs[name].most for name in names))))
        found += [{name: jobs[name] for name in names[first::count]} for first in range(count)]
    return found


def ended_jobs(jobs: Mapping[Any, Job], device: Devices) -> Iterator[tuple[Any, Any]]:
    """Each job's name as it ends, with its result or its exception. On a CPU they run in turn."""
    devices = accelerators(device)
    for bundle in bundles(jobs) if devices else [{name: job} for name, job in jobs.items()]:
        # The jobs' own settings of JAX end in any order, so these must be the last to end.
        with computing_on(device):
            ended = _together({name: job.begin(device) for name, job in bundle.items()}, devices)
        yield from ended.items()


def _together(steps: Mapping[Any, Steps[Any]], devices: Sequence[Any]) -> dict[Any, Any]:
    ended: dict[Any, Any] = {}
    lanes: dict[Program, list[Lane]] = {}
    with ExitStack() as held:
        for each in steps.values():
            held.enter_context(closing(each))
        errors: dict[Any, Exception | None] = dict.fromkeys(steps)
        while errors:
            groups: dict[Hashable, dict[Any, Leg]] = {}
            for name, error in errors.items():
                try:
                    leg = steps[name].throw(error) if error else next(steps[name])
                    key = len(steps) > 1 and leg.program.traced(devices[0]).key
                    groups.setdefault((key, *leg.program.layout) if key else name, {})[name] = leg
                except StopIteration as end:
                    ended[name] = end.value
                except Exception as failure:
                    ended[name] = failure
            errors = {}
            for legs in groups.values():
                errors |= zip(legs, _sampled(list(legs.values()), devices, lanes), strict=True)
    return {name: ended[name] for name in steps}


def _sampled(legs: list[Leg], devices: Sequence[Any], lanes: dict[Program, list[Lane]]) -> list[Exception | None]:
    """What went wrong with each leg. Fits keep their `lanes` while others leave them, so that none compiles again."""
    try:
        if len(legs) == 1 and legs[0].program not in lanes:
            legs[0].sample()
            return [None]
        if not all(leg.program in lanes for leg in legs):
            shared = spread({chain: leg.program for leg in legs for chain in leg.chains}, devices)
            lanes |= {leg.program: shared for leg in legs}
        used = list(dict.fromkeys(lane for leg in legs for lane in lanes[leg.program]))
        run(used, {chain: leg.schedule for leg in legs for chain in leg.chains}, patient=True)
    except Exception as error:
        return [error] * len(legs)
    return [next((chain.failure for chain in leg.chains if chain.failure), None) for leg in legs]
