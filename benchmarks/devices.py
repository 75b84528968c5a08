"""Time each model's chains on the CPU and on the GPUs, and compare their draws.

    python benchmarks/devices.py [--chains 32] [--model NAME]

Data are simulated, at about the sizes of the papers'. With no GPU, --emulate takes the GPUs' path on the CPU.
"""

import argparse
import sys
import time

import jax
import numpy as np
import pandas as pd

import macrozoo as mz
from macrozoo.kernels.xla.compiling import emulating_accelerator
from macrozoo.models.registry import FOLDERS
from macrozoo.running.devices import Devices, computing_on
from macrozoo.running.progress import Reporter
from macrozoo.running.sampling import Sampling
from macrozoo.running.task import Task

SECONDS = 10
MONTHS = pd.period_range("1969-01", "1989-12", freq="M")
INDICATORS = pd.DataFrame(np.random.default_rng(0).normal(size=(len(MONTHS), 2)), MONTHS, ["a", "b"])
# What to simulate, and the options of the fit.
CASES = {
    "ms_svar": ({"periods": 205, "variables": 5}, {"lags": 12}),
    "threshold_var": ({"periods": 200, "variables": 6}, {}),
    "panel_ms_var": ({"periods": 270, "variables": 2, "units": 7}, {}),
    "panel_ms_midas": (
        {"periods": 76, "variables": 9, "units": 13, "indicators": INDICATORS},
        {"indicators": INDICATORS},
    ),
    "tvp_gvar": ({"periods": 328, "variables": 8, "units": 6, "uncertainty_variance": 0.01}, {}),
}


def measure(task: Task, device: Devices) -> tuple[float, np.ndarray]:
    """Sweeps a second over all chains, and the first draw of each."""
    with computing_on(device) as devices:
        sampling = Sampling(task.request(), task.sampler, task.schedule, devices, Reporter(False))
        sampling.advance(1)
        began = time.monotonic()
        sampling.advance(10**9, began + SECONDS)
        rate = sum(chain.sweeps - 1 for chain in sampling._chains) / (time.monotonic() - began)
        first = sampling._program.unpacked(np.concatenate([chain.read(0, 1) for chain in sampling._chains]))[0][0]
    return rate, np.concatenate([np.ravel(values) for values in first.values()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--chains", type=int, default=32)
    parser.add_argument("--model", choices=FOLDERS)
    parser.add_argument("--emulate", action="store_true")
    given = parser.parse_args()
    other = jax.devices("cpu") if given.emulate else "gpu"
    try:
        with computing_on(other) as devices:
            print(f"{given.chains} chains on {len(devices)} × {devices[0].device_kind}, with JAX {jax.__version__}")
    except mz.InputError as error:
        sys.exit(str(error))
    for name in [given.model] if given.model else FOLDERS:
        sizes, options = CASES[name]
        task = Task.of(name, mz.simulate(name, **sizes).data, {**options, "chains": given.chains, "warmup": 0})
        threads, expected = measure(task, "cpu")
        with emulating_accelerator():
            vectorised, found = measure(task, other)
        print(
            f"{name}: {threads:,.0f} sweeps a second in CPU threads, and {vectorised:,.0f} vectorised; "
            f"{np.isclose(found, expected, 1e-6, 1e-9).mean():.1%} of the first draws' numbers agree",
            flush=True,
        )


if __name__ == "__main__":
    main()
