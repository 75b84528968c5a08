import gc
import os
import sys
import tempfile
from contextlib import nullcontext
from importlib.metadata import version

from packaging.version import Version

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The processes of one test run share what they compile.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", (COMPILED := tempfile.TemporaryDirectory()).name)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
# Tests that call kernels directly spend most of their time compiling. The options that fits use halve that.
_QUICK = ["--xla_backend_optimization_level=1", "--xla_cpu_parallel_codegen_split_count=1"]
if Version(version("jax")) < Version("0.11"):
    _QUICK.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(_QUICK))

import jax
import pytest
from samples import switching_data

from macrozoo.cli.arguments import main
from macrozoo.kernels.xla.hardware import emulating_accelerator

# Tracing makes millions of objects, and Python's usual threshold has it search them all the time.
gc.set_threshold(200_000)
# Only the sweeps of Geweke's test then run on that device, as only a fit's do.
if "GEWEKE_DEVICE" in os.environ:
    jax.config.update("jax_default_device", "cpu")


def pytest_configure(config):
    # Short test runs set off the self-checks. Tests of those read fit.warnings.
    config.addinivalue_line("filterwarnings", "ignore::macrozoo.FitWarning")
    config.addinivalue_line("filterwarnings", "ignore::macrozoo.DataNotice")


@pytest.fixture
def x64():
    """Only tests of the kernels ask for this. The others run as users do, with float64 off."""
    with jax.enable_x64():
        yield


@pytest.fixture(params=["in sequence", "in parallel"])
def either_form(request):
    """Recursions over time as a CPU runs them, and as an accelerator does. JAX must not reuse one's trace."""
    with emulating_accelerator() if request.param == "in parallel" else nullcontext():
        yield


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    switching_data(names=("a", "b", "c", "oil price")).rename_axis("date").to_csv("data.csv")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["macrozoo", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
