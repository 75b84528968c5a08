"""Samplers for regimes, drift and volatility, for use in any NumPyro model. `docs/kernels.md` is their manual.

The names below are public. The modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from macrozoo.kernels.autoregression import Autoregression
    from macrozoo.kernels.blocks import (
        CommonVolatilityBlock,
        EquationBlock,
        FactorBlock,
        GammaBlock,
        NormalBlock,
        NormalGammaBlock,
        RegimeBlock,
        SmootherBlock,
        StochasticVolatilityBlock,
        TransitionBlock,
        VARBlock,
        WishartBlock,
    )
    from macrozoo.kernels.centred import Centred
    from macrozoo.kernels.floored_gamma import FlooredGamma
    from macrozoo.kernels.gig import log_gig
    from macrozoo.kernels.hmm import ffbs, log_marginal_likelihood, regime_probabilities
    from macrozoo.kernels.interacting import InteractingChains
    from macrozoo.kernels.joint_test import geweke
    from macrozoo.kernels.markov_chain import MarkovChain
    from macrozoo.kernels.random_walk import RandomWalk
    from macrozoo.kernels.restrictions import restrict
    from macrozoo.kernels.smoother import simulation_smoother
    from macrozoo.kernels.standalone import gibbs_fn, kernel

__all__ = [
    "Autoregression",
    "Centred",
    "CommonVolatilityBlock",
    "EquationBlock",
    "FactorBlock",
    "FlooredGamma",
    "GammaBlock",
    "InteractingChains",
    "MarkovChain",
    "NormalBlock",
    "NormalGammaBlock",
    "RandomWalk",
    "RegimeBlock",
    "SmootherBlock",
    "StochasticVolatilityBlock",
    "TransitionBlock",
    "VARBlock",
    "WishartBlock",
    "ffbs",
    "geweke",
    "gibbs_fn",
    "kernel",
    "log_gig",
    "log_marginal_likelihood",
    "regime_probabilities",
    "restrict",
    "simulation_smoother",
]

# Names load on first use, so that reading a file needs this package's errors, but not JAX.
_MODULES = (
    "autoregression",
    "blocks",
    "centred",
    "floored_gamma",
    "gig",
    "hmm",
    "interacting",
    "markov_chain",
    "random_walk",
    "restrictions",
    "smoother",
    "standalone",
    "joint_test",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in (import_module(f"macrozoo.kernels.{each}") for each in _MODULES):
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'macrozoo.kernels' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
