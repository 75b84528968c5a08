"""The model's options, and the two presets that fill in its prior."""

from typing import Any, Literal

from pydantic import Field, StrictInt, field_validator

from macrozoo.models.inputs import VAROptions

_PRESETS: dict[str, dict[str, Any]] = {
    "anchored": dict(
        standardise=True, errors="student", anchor=True, sticky=True, precision_df=38.0, precision_scale=1.0
    ),
    "paper": dict(
        standardise=False, errors="normal", anchor=False, sticky=False, precision_df=3.0, precision_scale=10.0
    ),
}


class PanelOptions(VAROptions):
    preset: Literal["anchored", "paper"] = Field("anchored", description="the prior: anchored, or the paper's")
    lags: StrictInt = Field(4, ge=1, description="lags of every variable")
    regimes: StrictInt = Field(2, ge=2, description="regimes of each unit; the first is recession")
    min_duration: StrictInt = Field(2, ge=1, description="the fewest periods that a recession lasts")
    groups: dict[str, list[str]] | None = Field(
        None, description="each group's units, or each unit's group; by default, all are in one"
    )
    switching_covariance: bool = Field(True, description="whether the errors' covariance depends on the regime")
    switching_lags: bool = Field(False, description="whether the lags' coefficients do")
    cross_lags: bool = Field(False, description="whether other units' lags enter")
    cross_sd: float = Field(0.1, gt=0, description="prior sd of their coefficients")
    df: float = Field(4.0, gt=2, description="degrees of freedom of Student-t errors")
    errors: Literal["normal", "student"] | None = Field(None, description="normal or student; set by the preset")
    standardise: bool | None = Field(None, description="whether each unit's series are standardised; by the preset")
    anchor: bool | None = Field(None, description="whether the first variable's intercepts are anchored; by the preset")
    sticky: bool | None = Field(None, description="whether the prior favours staying in a regime; by the preset")
    precision_df: float | None = Field(
        None, gt=-1, description="the Wishart priors' degrees of freedom, less the number of variables; by the preset"
    )
    precision_scale: float | None = Field(None, gt=0, description="prior scale of precision_rate; by the preset")

    @field_validator("groups", mode="before")
    @classmethod
    def _by_group(cls, value: Any) -> Any:
        value = value.to_dict() if hasattr(value, "to_dict") else value
        if not isinstance(value, dict):
            return value
        listed = {key: hasattr(item, "__iter__") and not isinstance(item, str) for key, item in value.items()}
        if any(listed.values()):
            return {str(key): [str(unit) for unit in (item if listed[key] else [item])] for key, item in value.items()}
        pairs = sorted((str(group), str(unit)) for unit, group in value.items() if group is not None and group == group)
        return {group: [unit for its, unit in pairs if its == group] for group, _ in pairs}

    def resolved(self) -> dict[str, Any]:
        given = self.model_dump()
        return {**given, **{name: value for name, value in _PRESETS[self.preset].items() if given[name] is None}}
