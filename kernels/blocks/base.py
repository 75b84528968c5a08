"""What a block is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from jax import Array

from macrozoo.kernels.trace.point import Point, Values


class Conditional(NamedTuple):
    """The full conditional distribution that a block draws from.

    `log_prob` is its log density, up to a constant that does not depend on the block's sites. A block
    that `normalised` marks gives that constant too. `absorbed` names the other sites whose densities it
    claims to take into account; the planner tests that claim.
    """

    sample: Callable[[Array], Values]
    log_prob: Callable[[Values], Array]
    absorbed: tuple[str, ...]


@dataclass(frozen=True)
class Block(ABC):
    """An exact update of named sites. It holds names only, and reads priors and data from the model each sweep."""

    site: str

    method: ClassVar[str]
    normalised: ClassVar[bool] = False
    # If not, `sample` is a reversible step from the current value, which leaves the conditional unchanged.
    independent: ClassVar[bool] = True
    # A step that is not cannot serve as a proposal, so it steps aside for a truncation.
    reversible: ClassVar[bool] = True
    # Draws offered to a truncation in each sweep. An independent block may ask for more, if drawing again is cheap.
    tries: ClassVar[int] = 1
    # Whether it keeps entries at 0 where the prior holds them there.
    keeps_zeros: ClassVar[bool] = False
    # Whether it is used even if earlier blocks have all its sites but the first.
    redraws: ClassVar[bool] = False
    # A costly block, whose sites other steps move too, may run in one sweep of this many.
    every: ClassVar[int] = 1
    # After a costly block, any two or more that follow it run in turn this many times in each sweep.
    passes_after: ClassVar[int] = 1

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.site,)

    @abstractmethod
    def conditional(self, point: Point) -> Conditional:
        """The sites' distribution given the rest. Raises `NotApplicable` if the model has the wrong form."""
