"""The model's options."""

from typing import Literal

from pydantic import Field, StrictInt

from macrozoo.models.inputs import SampleOptions


class MidasOptions(SampleOptions):
    presets = {"paper": {"opposite_signs": True}}

    preset: Literal["anchored", "diffuse", "paper"] = Field(
        "anchored", description="the prior: anchored; diffuse; or paper, which is diffuse with opposite signs"
    )
    lags: StrictInt = Field(4, ge=0, description="lags of each series itself")
    indicator_lags: StrictInt = Field(6, ge=1, description="high-frequency values of each indicator")
    skip: StrictInt = Field(0, ge=0, description="how many of the period's newest high-frequency values to leave out")
    regimes: StrictInt = Field(2, ge=2, description="regimes of each unit; the first is contraction")
    pool_by: Literal["unit", "variable"] = Field("unit", description="whose series share an effect: unit or variable")
    lag_weights: Literal["unrestricted", "average", "step", "almon", "exp_almon", "beta"] = Field(
        "unrestricted", description="unrestricted, average, step, almon, exp_almon or beta"
    )
    step: StrictInt = Field(3, ge=1, description="with step weights, how many lags share a coefficient")
    degree: StrictInt = Field(2, ge=1, description="with almon weights, the polynomial's degree")
    order_by: str = Field(
        "intercept", description="the common coefficient, or the indicator's summed one, that rises with the regime"
    )
    opposite_signs: bool = Field(False, description="whether it is also negative in the first and positive in the last")
    errors: Literal["normal", "student"] = Field("normal", description="normal or student")
    df: float = Field(4.0, gt=2, description="degrees of freedom of Student-t errors")
