"""What a model's folder gives the rest of the package."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from jax import Array
from pydantic import BaseModel, ConfigDict, field_validator

from macrozoo.kernels.blocks import Block
from macrozoo.kernels.point import Model, Point, Values

OBSERVED = "y"
PATH = "regime"


class Options(BaseModel):
    """Base of every model's options."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any) -> Any:
        if isinstance(value, pd.Series):
            return value.to_dict()
        return value.tolist() if hasattr(value, "tolist") else value


@dataclass(frozen=True)
class Problem:
    """Data made ready for a model function: its arguments, the labels of their axes, and the options as resolved."""

    arguments: dict[str, Any]
    coords: dict[str, Any]
    options: dict[str, Any]
    warnings: tuple[str, ...] = ()


class Shocks(NamedTuple):
    """Labelled structural shocks of a model that is linear within each regime, for a stack of draws."""

    lag_coefs: np.ndarray  # (draw, regime, variable, variable * lags)
    impact: np.ndarray  # (draw, regime, variable, shock)
    # By how much the best matching of shocks to variables beats the next, if they were matched by volatility.
    margin: Callable[[], np.ndarray] | None


class LawOfMotion(Protocol):
    """The model as a rule for moving forward one period. Its parameters are read from the model function."""

    dims: Mapping[str, tuple[str, ...]]

    def read(self, point: Point, arguments: Mapping[str, Any]) -> tuple[Values, Values]:
        """One draw's parameters, and by how much each claim about them misses the model's own density."""

    def require(self, misses: Mapping[str, float], use: str) -> None:
        """Raise `NotApplicable` if an edit broke a claim that "responses", "durations" or "simulation" needs."""

    def volatility(self, parameters: Values) -> np.ndarray | None:
        """`(draw, regime)`, if it can be told. Arbitrary labels are given in falling order of it."""

    def derived(self, parameters: Values) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Quantities to report beside the sites, with their dimensions."""

    def is_stable(self, parameters: Values) -> np.ndarray:
        """One flag for each draw."""

    def simulate(self, parameters: Values, arguments: Mapping[str, Any], key: Array) -> tuple[Array, Values]:
        """New data, presample first, and the hidden states behind them."""


@dataclass(frozen=True)
class Definition:
    name: str
    title: str
    citation: str
    function: Model
    options: type[Options]
    # Dated tables that the model takes beside its data, each an option of `fit`.
    tables: tuple[str, ...]
    # Options that shape the data, and so matter even to a model function that does not take them.
    data_options: tuple[str, ...]
    dims: Mapping[str, tuple[str, ...]]
    # (data, tables, options), and the same with no values yet, for simulation.
    problem: Callable[[pd.DataFrame, Mapping[str, pd.DataFrame], Any], Problem]
    blank_problem: Callable[[pd.DataFrame, Mapping[str, pd.DataFrame], Any], Problem]
    # In the order of a sweep. Where two name the same site, the second is a fallback.
    blocks: Sequence[Block]
    # A scattered start, given the function's arguments.
    guess: Callable[[Mapping[str, Any], np.random.Generator], Values]
    motion: LawOfMotion
    # Removes arbitrary labels other than the regimes'. Its result is used only if the density is unchanged.
    canonical: Callable[[Values], Values]
    # (law of motion's parameters, horizon at which shocks are matched to variables)
    shocks: Callable[[Values, int], Shocks]
