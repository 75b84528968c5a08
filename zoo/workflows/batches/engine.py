"""Run tasks on Dask's workers, which write to a folder that they share with the caller."""

import logging
import os
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from macrozoo.kernels.errors import InputError, MacrozooError
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.hardware import cores
from macrozoo.running.devices import accelerators, check_kind
from macrozoo.running.legs import Job, bundles, ended_jobs

# Seconds to wait for the lock of a worker that was given up for lost, and may not be dead.
PATIENCE = 60

_WORKER_BYTES = 2_000_000_000
# What a worker takes merely to load JAX.
_IDLE_WORKER_BYTES = 100_000_000
_CONNECT_SECONDS = 10
_VISIBLE = "CUDA_VISIBLE_DEVICES"
# NumPyro keeps its handlers in one global stack, so a worker with several threads must still take jobs in turn.
_TRACING = threading.Lock()


@dataclass(frozen=True)
class Cluster:
    """The `scheduler`'s address or client; or else a number of local `workers`."""

    scheduler: Any = None
    workers: int | None = None
    device: str | None = None

    def check(self) -> None:
        _distributed()
        check_kind(self.device)
        if self.workers is not None:
            whole_number("workers", self.workers, 1)
            if self.scheduler is not None:
                raise InputError("A scheduler has its own workers. Give a scheduler or a number of workers, not both.")
        if self.scheduler is None and self.device:
            accelerators(self.device)

    @property
    def gpus(self) -> int:
        """How many a local cluster would use."""
        return 0 if self.scheduler is not None else len(accelerators(self.device))

    def run(
        self,
        jobs: Mapping[str, Job],
        seen: Path | None,
        say: Callable[[str], None],
        results: dict[str, Any] | None = None,
    ) -> Iterator[tuple[str, str]]:
        """Yields each job's name as it ends, with why it failed or "". Workers must see any file `seen`.

        What the jobs return is put in `results`. On GPUs, a worker takes a bundle of them.
        """
        if not jobs:
            return
        import cloudpickle

        distributed = _distributed()
        with self._client(len(jobs)) as client:
            say(f"Running {len(jobs)} of them. Workers now: {(workers := len(client.nthreads()))}.")
            shared = self.gpus or self.device == "gpu"
            work = partial(_work, seen=seen and seen.absolute(), device=self.device)
            futures = {
                client.submit(work, cloudpickle.dumps(bundle), key=f"fit-{uuid.uuid4().hex}"): list(bundle)
                for bundle in (bundles(jobs, workers) if shared else ({name: job} for name, job in jobs.items()))
            }
            try:
                for future in distributed.as_completed(futures, loop=client.loop):
                    ended: dict[str, tuple[str, Any]] | str
                    try:
                        ended = future.result()
                    except distributed.KilledWorker:
                        ended = "Every worker that took this job died. Give them more memory."
                    except Exception as error:
                        ended = f"The cluster lost this job ({error!r}). Run it again."
                    for name in futures[future]:
                        failure, value = (ended, None) if isinstance(ended, str) else ended[name]
                        if results is not None and not failure:
                            results[name] = value
                        yield name, failure
            finally:
                for future in futures:
                    future.release()

    @contextmanager
    def _client(self, jobs: int) -> Iterator[Any]:
        distributed, given = _distributed(), self.scheduler
        with ExitStack() as held:
            if isinstance(given, distributed.Client):
                yield given
                return
            if given is None:
                workers = min(jobs, self.workers or self.gpus or _usual_workers())
                require_memory(f"{workers:,} workers", workers * _IDLE_WORKER_BYTES, "Use fewer.", processes=True)
                held.enter_context(_spawning())
                given = held.enter_context(_local_cluster([self._environment(k) for k in range(workers)]))
            try:
                client = distributed.Client(given, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"Cannot reach a Dask scheduler at {given!r}: {error}. Give an address such as tcp://HOST:8786, "
                    "or none, to use this machine."
                ) from None
            yield held.enter_context(client)

    def _environment(self, worker: int) -> dict[str, str]:
        """Each local worker sees one GPU, or none."""
        if not (devices := accelerators(self.device)):
            return {"JAX_PLATFORMS": "cpu"}
        place, visible = devices[worker % len(devices)].local_hardware_id, os.environ.get(_VISIBLE)
        return {_VISIBLE: visible.split(",")[place] if visible else str(place)}


def _usual_workers() -> int:
    return max(1, min(cores(), _distributed().system.MEMORY_LIMIT // _WORKER_BYTES))


def _local_cluster(environments: Sequence[dict[str, str]]) -> Any:
    distributed, local = _distributed(), {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {**local, "nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    return distributed.SpecCluster(
        {k: {"cls": distributed.Nanny, "options": {**options, "env": own}} for k, own in enumerate(environments)},
        {"cls": distributed.Scheduler, "options": {**local, "port": 0}},
        silence_logs=logging.CRITICAL,
    )


def _distributed() -> Any:
    try:
        import distributed.system
    except ImportError:
        raise InputError('Batches need Dask. Install it with pip install "macrozoo[batch]".') from None
    return distributed


@contextmanager
def _spawning() -> Iterator[None]:
    """Keep workers from running the user's script again as they start, and Dask from changing our environment."""
    import dask.config

    main, environment = vars(sys.modules["__main__"]), dict(os.environ)
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    # Dask's own choice makes the allocator return memory at once, which slows a sweep.
    settings = {"distributed.nanny.pre-spawn-environ": {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}}
    try:
        with dask.config.set(settings):
            yield
    finally:
        main.update(hidden)
        for name in set(os.environ) - set(environment):
            del os.environ[name]
        os.environ.update(environment)


def _work(pickled: bytes, seen: Path | None, device: str | None) -> dict[str, tuple[str, Any]] | str:
    """Why each job failed or "", and its result; or why all did. They are unpickled here, under float64, or JAX would
    round their arrays."""
    import cloudpickle
    import dask.config

    if seen and not seen.exists():
        return f"The worker cannot see {seen.parent}. Choose a folder that every machine shares."
    try:
        # Told of no cluster, xarray takes no lock on the scheduler, which a lost worker would keep.
        with _TRACING, dask.config.set(scheduler="synchronous"), numerics(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The caller has seen those about the data, and a fit keeps its own.
            ended = dict(ended_jobs(cloudpickle.loads(pickled), device))
    except Exception as error:
        return _cause(error)
    return {name: (_cause(each), None) if isinstance(each, Exception) else ("", each) for name, each in ended.items()}


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, MacrozooError) else repr(error)
