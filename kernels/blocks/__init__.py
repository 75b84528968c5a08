"""Exact updates of named sites."""

from macrozoo.kernels.blocks.base import Block, Conditional
from macrozoo.kernels.blocks.equations import EquationBlock, FactorBlock, ShrunkEquationBlock, SmootherBlock
from macrozoo.kernels.blocks.hierarchy import HierarchyBlock
from macrozoo.kernels.blocks.missing import MissingBlock, MissingMetropolis
from macrozoo.kernels.blocks.normal import NormalBlock, RotatedVARBlock, VARBlock
from macrozoo.kernels.blocks.panel import PanelVARBlock
from macrozoo.kernels.blocks.regimes import InteractingBlock, RegimeBlock, SharedRegimeBlock, TransitionBlock
from macrozoo.kernels.blocks.scale import GammaBlock, NormalGammaBlock, WishartBlock
from macrozoo.kernels.blocks.single import EnumerationBlock, SliceBlock
from macrozoo.kernels.blocks.switching import SwitchingVARBlock, TriangularBlock
from macrozoo.kernels.blocks.threshold import ThresholdBlock
from macrozoo.kernels.blocks.volatility import VolatilityBlock
from macrozoo.kernels.blocks.walks import CommonVolatilityBlock, StochasticVolatilityBlock

__all__ = [
    "Block",
    "CommonVolatilityBlock",
    "Conditional",
    "EnumerationBlock",
    "EquationBlock",
    "FactorBlock",
    "GammaBlock",
    "HierarchyBlock",
    "InteractingBlock",
    "MissingBlock",
    "MissingMetropolis",
    "NormalBlock",
    "NormalGammaBlock",
    "PanelVARBlock",
    "RegimeBlock",
    "RotatedVARBlock",
    "SharedRegimeBlock",
    "ShrunkEquationBlock",
    "SliceBlock",
    "SmootherBlock",
    "StochasticVolatilityBlock",
    "SwitchingVARBlock",
    "ThresholdBlock",
    "TransitionBlock",
    "TriangularBlock",
    "VARBlock",
    "VolatilityBlock",
    "WishartBlock",
]
