"""Run tasks on Dask's workers, which write to a folder that they share with the caller."""

import logging
import os
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from macrozoo.kernels.errors import InputError, MacrozooError
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.memory import require_memory
from macrozoo.kernels.numerics import numerics
from macrozoo.kernels.xla.compiling import cores
from macrozoo.running.devices import check_kind, computing_on

# Seconds to wait for the lock of a worker that was given up for lost, and may not be dead.
PATIENCE = 60

_WORKER_BYTES = 2_000_000_000
# What a worker takes merely to load JAX.
_IDLE_WORKER_BYTES = 100_000_000
_CONNECT_SECONDS = 10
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
            with computing_on(self.device):
                pass

    def run(
        self,
        calls: Mapping[str, Callable[[], Any]],
        seen: Path | None,
        say: Callable[[str], None],
        results: dict[str, Any] | None = None,
    ) -> Iterator[tuple[str, str]]:
        """Yields each call's name as it ends, with why it failed or "". Workers must see any file `seen`.

        What the calls return is put in `results`.
        """
        if not calls:
            return
        import cloudpickle

        distributed = _distributed()
        with self._client(len(calls)) as client:
            say(f"Running {len(calls)} of them. Workers now: {len(client.nthreads())}.")
            futures = {
                client.submit(
                    _work, cloudpickle.dumps(call), seen and seen.absolute(), key=f"fit-{uuid.uuid4().hex}"
                ): name
                for name, call in calls.items()
            }
            try:
                for future in distributed.as_completed(futures, loop=client.loop):
                    try:
                        failure, value = future.result()
                        if results is not None and not failure:
                            results[futures[future]] = value
                    except distributed.KilledWorker:
                        failure = "Every worker that took this job died. Give them more memory."
                    except Exception as error:
                        failure = f"The cluster lost this job ({error!r}). Run it again."
                    yield futures[future], failure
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
                workers = min(jobs, self.workers or self._usual_workers())
                require_memory(f"{workers:,} workers", workers * _IDLE_WORKER_BYTES, "Use fewer.", processes=True)
                held.enter_context(_spawning())
                given = held.enter_context(
                    distributed.LocalCluster(
                        n_workers=workers,
                        threads_per_worker=1,
                        memory_limit=0,
                        host="127.0.0.1",
                        dashboard_address="127.0.0.1:0",
                        scheduler_kwargs={"dashboard": False},
                        silence_logs=logging.CRITICAL,
                    )
                )
            try:
                client = distributed.Client(given, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"Cannot reach a Dask scheduler at {given!r}: {error}. Give an address such as tcp://HOST:8786, "
                    "or none, to use this machine."
                ) from None
            yield held.enter_context(client)

    def _usual_workers(self) -> int:
        with computing_on(self.device) as accelerators:
            room = _distributed().system.MEMORY_LIMIT // _WORKER_BYTES
            return 1 if accelerators else max(1, min(cores(), room))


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


def _work(pickled: bytes, seen: Path | None) -> tuple[str, Any]:
    """The call is unpickled here, under float64, or JAX would round its arrays."""
    import cloudpickle
    import dask.config

    if seen and not seen.exists():
        return f"The worker cannot see {seen.parent}. Choose a folder that every machine shares.", None
    try:
        # Told of no cluster, xarray takes no lock on the scheduler, which a lost worker would keep.
        with _TRACING, dask.config.set(scheduler="synchronous"), numerics(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The caller has seen those about the data, and a fit keeps its own.
            return "", cloudpickle.loads(pickled)()
    except Exception as error:
        return str(error) if isinstance(error, MacrozooError) else repr(error), None
