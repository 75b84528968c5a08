"""Exact updates of named sites."""

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.blocks.hierarchy import HierarchyBlock
from macrozoo.kernels.blocks.normal import NormalBlock, VARBlock
from macrozoo.kernels.blocks.panel import PanelVARBlock
from macrozoo.kernels.blocks.regimes import InteractingBlock, RegimeBlock, SharedRegimeBlock, TransitionBlock
from macrozoo.kernels.blocks.scale import GammaBlock, WishartBlock
from macrozoo.kernels.blocks.single import EnumerationBlock, SliceBlock
from macrozoo.kernels.blocks.switching import SwitchingVARBlock, TriangularBlock
from macrozoo.kernels.blocks.threshold import ThresholdBlock
from macrozoo.kernels.blocks.volatility import VolatilityBlock

__all__ = [
    "Block",
    "Conditional",
    "EnumerationBlock",
    "GammaBlock",
    "HierarchyBlock",
    "InteractingBlock",
    "NormalBlock",
    "PanelVARBlock",
    "RegimeBlock",
    "SharedRegimeBlock",
    "SliceBlock",
    "SwitchingVARBlock",
    "ThresholdBlock",
    "TransitionBlock",
    "TriangularBlock",
    "VARBlock",
    "VolatilityBlock",
    "WishartBlock",
]
