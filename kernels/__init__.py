"""Samplers for regimes, drift and volatility, for use in any NumPyro model. `docs/kernels.md` is their manual.

The names below are public. The modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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
    from macrozoo.kernels.distributions.autoregression import Autoregression
    from macrozoo.kernels.distributions.centred import Centred
    from macrozoo.kernels.distributions.floored_gamma import FlooredGamma
    from macrozoo.kernels.distributions.interacting import InteractingChains
    from macrozoo.kernels.distributions.markov_chain import MarkovChain
    from macrozoo.kernels.distributions.random_walk import RandomWalk
    from macrozoo.kernels.distributions.restrictions import restrict
    from macrozoo.kernels.infer.api import gibbs_fn, kernel
    from macrozoo.kernels.infer.geweke import geweke
    from macrozoo.kernels.sampling.gig import log_gig
    from macrozoo.kernels.sampling.hmm import ffbs, log_marginal_likelihood, regime_probabilities
    from macrozoo.kernels.sampling.smoother import simulation_smoother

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
    "distributions.autoregression",
    "blocks",
    "distributions.centred",
    "distributions.floored_gamma",
    "sampling.gig",
    "sampling.hmm",
    "distributions.interacting",
    "distributions.markov_chain",
    "distributions.random_walk",
    "distributions.restrictions",
    "sampling.smoother",
    "infer.api",
    "infer.geweke",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in (import_module(f"macrozoo.kernels.{each}") for each in _MODULES):
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'macrozoo.kernels' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
