import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import pytest


def pytest_configure(config):
    # Short test runs set off the self-checks. Tests of those read fit.warnings.
    config.addinivalue_line("filterwarnings", "ignore::macrozoo.FitWarning")
    config.addinivalue_line("filterwarnings", "ignore::macrozoo.DataNotice")


@pytest.fixture
def x64():
    """Only tests of the kernels ask for this. The others run as users do, with float64 off."""
    with jax.enable_x64():
        yield
