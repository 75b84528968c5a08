"""When to stop sampling, other than at a number of draws."""

from typing import Annotated

import pandas as pd
from pydantic import Field

from macrozoo.data.preparing.choices import Strict

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]

_MINUTES = 60
_GROWTH = 1.5


class Goal(Strict):
    until_r_hat: Annotated[Number, Field(gt=1)] | None = None
    until_ess: Annotated[Number, Field(gt=0)] | None = None
    max_minutes: Annotated[Number, Field(ge=0)] | None = None

    @property
    def seconds(self) -> float:
        """Chains in different modes never meet a target, so a target always has a limit."""
        usual = _MINUTES if self.has_target else float("inf")
        return 60 * (usual if self.max_minutes is None else self.max_minutes)

    @property
    def has_target(self) -> bool:
        return bool(self.until_r_hat or self.until_ess)

    def shortfall(self, table: pd.DataFrame) -> str:
        """What the worst parameters lack, or "" if they meet the targets."""
        r_hat, effective = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
        lacks = []
        if self.until_r_hat and not r_hat < self.until_r_hat:
            lacks.append(f"R-hat is {r_hat:.3f}, not below {self.until_r_hat:g}")
        if self.until_ess and not effective >= self.until_ess:
            lacks.append(f"there are {effective:.0f} effective draws, not {self.until_ess:g}")
        return ", and ".join(lacks)


def longer(draws: int) -> int:
    """Checks fall at set lengths, so that the clock and interruptions cannot move the one at which a run ends."""
    return max(draws + 10, int(_GROWTH * draws))
