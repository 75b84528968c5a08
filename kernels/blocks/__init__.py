"""Exact updates of named sites."""

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.blocks.normal import NormalBlock, VARBlock
from macrozoo.kernels.blocks.regimes import RegimeBlock, TransitionBlock
from macrozoo.kernels.blocks.scale import GammaBlock, WishartBlock

__all__ = [
    "Block",
    "Conditional",
    "GammaBlock",
    "NormalBlock",
    "RegimeBlock",
    "TransitionBlock",
    "VARBlock",
    "WishartBlock",
]
