"""Check the models on a GPU against this machine's CPU, and print a table. It ends within 10 minutes.

    python benchmarks/devices.py [--model NAME ...] [--chains 256]
    python benchmarks/devices.py --batch 100

Checks run side by side, and are timed one at a time. With fewer than 16 cores, name one model at a time. Data are
simulated. It needs pytest and beartype, for Geweke's test. --emulate takes a GPU's path on the CPU.
It exits with status 1 if a result is wrong or missing, and 3 if only a target of speed is missed.
"""

import argparse
import multiprocessing
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty
from typing import Any

import device_checks
import jax
import psutil
from harness import Row

import macrozoo as mz
from macrozoo.kernels.xla import hardware
from macrozoo.models.registry import FOLDERS
from macrozoo.running.devices import accelerators

SECONDS, KEPT_FOR_TIMING = 570, 70
GRID, GRID_FITS, BASELINE_FITS = "a grid", 100, 4
TARGETS = {"ms_svar": 50, GRID: 20}
USUAL_TARGET = 10


def work(key: tuple[str, str], given: argparse.Namespace, cores: list[int], messages: Any, go: Any, turn: Any) -> None:
    """One check. It sends its result, or what went wrong; and before that None, if it waits to be timed."""
    name, check = key
    device = jax.devices("cpu")[:1] if given.emulate and not cores else "gpu"
    warnings.simplefilter("ignore")

    @contextmanager
    def quiet() -> Iterator[None]:
        messages.put((key, None))
        go.wait()
        with turn:
            yield

    @contextmanager
    def on_cpu() -> Iterator[None]:
        with jax.default_device("cpu"), hardware.emulating_accelerator(False):
            yield

    checks = {
        "agreement": lambda: device_checks.agreement(name, device, on_cpu),
        "Geweke's test": lambda: device_checks.geweke(name, "emulated" if given.emulate else "gpu"),
        "speed": lambda: device_checks.speed(name, device, quiet, given.chains),
        "shared speed": lambda: device_checks.speed("ms_svar", device, quiet, 4, given.fits),
        "CPU's speed": lambda: device_checks.speed(name, "cpu", quiet, 4),
        "batch": lambda: device_checks.batch_seconds(given.batch, "gpu"),
        "CPU's batch": lambda: device_checks.batch_seconds(BASELINE_FITS, "cpu"),
    }
    try:
        if cores:  # This must come before JAX starts its threads.
            os.sched_setaffinity(0, cores)
            jax.config.update("jax_platforms", "cpu")
        with hardware.emulating_accelerator(given.emulate and not cores):
            messages.put((key, checks[check]()))
    except Exception as error:
        traceback.print_exc()
        messages.put((key, f"{type(error).__name__}: {str(error).strip()[-100:]}"))


def gathered(keys: list[tuple[str, str]], given: argparse.Namespace, deadline: float) -> dict[tuple[str, str], Any]:
    context, began = multiprocessing.get_context("spawn"), time.monotonic()
    messages, go, turn, cores = context.Queue(), context.Event(), context.Lock(), sorted(os.sched_getaffinity(0))
    # Neighbouring numbers may be two threads of one core.
    pairs = ([cores[(3 * k + step) % len(cores)] for step in (0, 1 + (len(cores) > 4))] for k in range(len(keys)))
    processes = {
        key: context.Process(target=work, args=(key, given, next(pairs) if "CPU" in key[1] else [], messages, go, turn))
        for key in keys
    }
    for process in processes.values():
        process.start()
    found: dict[tuple[str, str], Any] = {}
    while (left := deadline - time.monotonic()) > 0 and any(found.get(key) is None for key in keys):
        dead = [key for key, process in processes.items() if not process.is_alive() and found.get(key) is None]
        try:
            key, found[key] = messages.get(timeout=1)
            state = "is ready" if found[key] is None else "has ended"
            print(f"{time.monotonic() - began:.0f} s: {', '.join(key)} {state}", file=sys.stderr, flush=True)
        except Empty:
            found |= dict.fromkeys(dead, "Its process died.")
        if not go.is_set() and (len(found) == len(keys) or (left < KEPT_FOR_TIMING and None in found.values())):
            stop([process for key, process in processes.items() if key not in found])
            found |= dict.fromkeys(keys - found.keys(), "It did not end in time.")
            go.set()
    stop(list(processes.values()))
    return {key: "It did not end in time." if found.get(key) is None else found[key] for key in keys}


def stop(processes: list[Any]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            for each in (*psutil.Process(process.pid).children(recursive=True), process):
                each.kill()


def table(found: dict[tuple[str, str], Any], given: argparse.Namespace) -> Iterator[tuple[str, Row, bool]]:
    """Each row with its model, and whether it is about speed."""
    for (name, check), result in found.items():
        target = TARGETS.get(name, USUAL_TARGET)
        if isinstance(result, str):
            yield name, Row(check, result, False), False
        elif isinstance(result, list):
            yield from ((name, row, False) for row in result)
        elif check == "batch" and isinstance(theirs := found[name, "CPU's batch"], float):
            ratio = theirs / BASELINE_FITS / (result / given.batch)
            words = f"{given.batch} fits in {result:.0f} s, and {BASELINE_FITS} on two cores in {theirs:.0f} s"
            yield name, Row(check, f"{words}: {ratio:.1f} times as fast; target {target}", ratio >= target), True
        elif check in ("speed", "shared speed"):
            if isinstance(theirs := found["ms_svar" if name == GRID else name, "CPU's speed"], dict):
                ratio, chains = result["rate"] / theirs["rate"], 4 * given.fits if name == GRID else given.chains
                words = f"{result['rate']:,.0f} sweeps a second in {chains:,} chains"
                words += f", and {theirs['rate']:,.0f} on two cores"
                yield name, Row(check, f"{words}: {ratio:.1f} times; target {target}", ratio >= target), True
            yield name, Row("peak memory", "not known" if given.emulate else f"{result['peak'] / 1e9:.2f} GB"), False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", nargs="+", choices=FOLDERS, default=list(FOLDERS), metavar="NAME")
    parser.add_argument("--chains", type=int, default=256, help="on the GPU, for its speed")
    parser.add_argument("--fits", type=int, default=GRID_FITS, help="of ms_svar, that share one program")
    parser.add_argument("--batch", type=int, metavar="FITS", help="instead, time a whole batch, reports included")
    parser.add_argument("--emulate", action="store_true")
    given, deadline = parser.parse_args(), time.monotonic() + SECONDS
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # The processes share the GPU.
    try:
        devices = jax.devices("cpu") if given.emulate else accelerators("gpu")
    except mz.InputError as error:
        sys.exit(str(error))
    print(f"{len(devices)} × {devices[0].device_kind} and {hardware.cores()} cores, with JAX {jax.__version__}")
    if given.batch:
        found = gathered([(GRID, "CPU's batch")], given, deadline) | gathered([(GRID, "batch")], given, deadline)
    else:
        keys = [
            (name, check) for name in given.model for check in ("agreement", "Geweke's test", "speed", "CPU's speed")
        ]
        found = gathered(keys + [(GRID, "shared speed")] * ("ms_svar" in given.model), given, deadline)
    rows = list(table(found, given))
    for name, row, about_speed in rows:
        print(f"{name:15} {row.what:20} {'ok' if row.met else 'missed' if about_speed else 'FAILED':7} {row.found}")
    failures = {about_speed for _, row, about_speed in rows if not row.met}
    sys.exit(1 if False in failures else 3 if failures else 0)


if __name__ == "__main__":
    main()
