"""After the demo has run from a wheel: check its fit, and load, save and report it under the installed versions."""

import importlib.util
import sys
from importlib.metadata import version

import macrozoo as mz

print(sys.version.split()[0], *(f"{name} {version(name)}" for name in ("jax", "numpyro", "arviz", "pandas")), sep="; ")
assert not any(map(importlib.util.find_spec, ["zoo", "models", "kernels"])), "a source folder is installed at top level"

fit = mz.load("run")
r_hat = fit.summary()["r_hat"].max()
assert r_hat < 1.01, f"the demo's R-hat is {r_hat}"
assert {"coefs", "covariance", "transition"} <= set(fit.idata["posterior"].data_vars)

copy = mz.load(fit.save("copy"))
assert copy.summary().equals(fit.summary()) and copy.irf(4).equals(fit.irf(4))
assert "Historical decomposition" in copy.report("copy.html").read_text("utf-8")
