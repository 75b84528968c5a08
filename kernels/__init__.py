"""Samplers for regime-switching models, for use in any NumPyro model. `docs/kernels.md` is their manual.

The names below are public. The modules behind them are not.
"""

from macrozoo.kernels.autoregression import Autoregression
from macrozoo.kernels.blocks import GammaBlock, NormalBlock, RegimeBlock, TransitionBlock, VARBlock, WishartBlock
from macrozoo.kernels.hmm import ffbs, log_marginal_likelihood, regime_probabilities
from macrozoo.kernels.interacting import InteractingChains
from macrozoo.kernels.markov_chain import MarkovChain
from macrozoo.kernels.restrictions import restrict
from macrozoo.kernels.standalone import gibbs_fn, kernel

__all__ = [
    "Autoregression",
    "GammaBlock",
    "InteractingChains",
    "MarkovChain",
    "NormalBlock",
    "RegimeBlock",
    "TransitionBlock",
    "VARBlock",
    "WishartBlock",
    "ffbs",
    "gibbs_fn",
    "kernel",
    "log_marginal_likelihood",
    "regime_probabilities",
    "restrict",
]
