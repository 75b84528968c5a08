"""Fit a window as if it were longer, with the extra periods masked, so that every window runs one compiled program.

The prior's scales come from the window alone, and the extra rows repeat its own.
"""

import functools
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.primitives import Messenger

from macrozoo.data.dates import following
from macrozoo.kernels.errors import MacrozooError
from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.trace.structure import describe_sites
from macrozoo.kernels.trees import take
from macrozoo.kernels.xla.compiling import compiled
from macrozoo.record.names import OBSERVED
from macrozoo.record.record import Record
from macrozoo.running.devices import Devices, computing_on
from macrozoo.running.functions import with_function
from macrozoo.running.legs import Steps
from macrozoo.running.planning import make_planner
from macrozoo.running.progress import Reporter
from macrozoo.running.recording import make_record
from macrozoo.running.request import Request
from macrozoo.running.sampling import Sampling
from macrozoo.running.task import Task


def lengthened(request: Request, extra: int) -> Request:
    problem, axes, function = request.problem, request.definition.inputs.dated, request.point.model
    arguments, periods = dict(problem.arguments), problem.coords["time"]
    for name, axis in axes.items():
        widths = [(0, extra * (k == axis)) for k in range(arguments[name].ndim)]
        mode: Any = "constant" if name == "observed" or not arguments[name].size else "wrap"
        arguments[name] = np.pad(arguments[name], widths, mode)
    seen, time_axis = jnp.arange(len(periods) + extra) < len(periods), axes[OBSERVED]

    class Mask(Messenger):
        def process_message(self, message: dict[str, Any]) -> None:
            if message["type"] == "sample" and message["name"] == OBSERVED:
                after = jnp.ndim(message["value"]) - message["fn"].event_dim - 1 - time_axis
                message["fn"] = message["fn"].mask(seen.reshape(-1, *[1] * after))

    @functools.wraps(function)
    def masked(*args: Any, **kwargs: Any) -> Any:
        with Mask():
            return function(*args, **kwargs)

    more = following(periods, extra)
    coords = {
        name: labels.append(more if name == "time" else more.to_timestamp()) if name.endswith("time") else labels
        for name, labels in problem.coords.items()
    }
    kwargs = {k: jax.device_put(arguments[k]) if k in axes else v for k, v in request.point.kwargs.items()}
    point = Point(masked, (), kwargs)
    return replace(
        request, problem=replace(problem, arguments=arguments, coords=coords), point=point, sites=describe_sites(point)
    )


def is_harmless(task: Task, extra: int) -> bool:
    """Whether an edited function gives the window the same model with padding. One that reads y.std() does not."""
    with computing_on("cpu"):
        short = task.quiet_request()
        try:
            long = lengthened(short, extra)
            values = take(make_planner(long, task.sampler).probes(), 0)
            cut = {name: _corner(value, short.sites[name].shape) for name, value in values.items()}
            ours, theirs = _distributions(short, cut), _distributions(long, values)
            weights = np.asarray(theirs[OBSERVED][0]).sum(), np.asarray(ours[OBSERVED][0]).sum()
            pairs = zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True)
            return np.isclose(*weights) and all(
                np.allclose(a, _corner(b, a.shape), 1e-9, 1e-12, True) for a, b in pairs
            )
        except (MacrozooError, TypeError, ValueError, IndexError, KeyError):
            return False


def _distributions(request: Request, values: Values) -> Values:
    def read(values: Values) -> Values:
        return {
            name: [site.weight, *jax.tree.leaves(site.family)] for name, site in request.point.at(values).sites.items()
        }

    return compiled(read, values)(values)


def _corner(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    return np.asarray(values)[tuple(map(slice, shape))]


def fitted(task: Task, extra: int | None, device: Devices) -> Steps[Record]:
    """The window's own record. With `extra` None or with holes, it is not padded, and compiles for its own length."""
    with computing_on(device) as devices:
        request, draws = task.quiet_request(), task.schedule.draws
        task.require_memory(request, True, devices)
        extra = None if request.completion else extra
        padded = request if extra is None else lengthened(request, extra)
        sampling, labelling_rule = Sampling(padded, task.sampler, task.schedule, devices, Reporter(False)), None
        while not labelling_rule:
            yield from sampling.advancing(draws)
            labelling_rule = sampling.audit(draws)
        posterior = sampling.posterior(draws, labelling_rule)

    def cut(values: Values, dims: Any) -> Values:
        ends = {
            name: [-extra if extra and dim.endswith("time") else None for dim in dims.get(name, ())] for name in values
        }
        return {name: value[:, *map(slice, ends[name][: value.ndim - 1])] for name, value in values.items()}

    def own_periods(values: Values) -> Values:
        return {name: _corner(value, (len(value), *request.sites[name].shape)) for name, value in values.items()}

    parts = {"sites": own_periods(posterior.sites), "deterministic": cut(posterior.deterministic, request.usual_dims)}
    posterior = replace(posterior, **parts, motion=cut(posterior.motion, request.definition.motion.dims))  # type: ignore[arg-type]
    return with_function(replace(make_record(request, posterior, task.schedule, {}), padding=extra or 0), request)
