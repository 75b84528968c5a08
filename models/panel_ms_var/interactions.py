"""What a panel's fit says about its groups, and about how its units pull on one another."""

import numpy as np
import xarray as xr

from macrozoo.record.record import Record


def weights(record: Record) -> xr.DataArray:
    """(time, group, unit)."""
    return record.groups["design"]["group_weights"]


def by_group(record: Record, probabilities: xr.DataArray) -> xr.DataArray:
    return (
        xr.dot(probabilities, weights(record), dim="unit")
        .transpose(..., "time", "group", "regime")
        .rename("probability")
    )


def staying(record: Record, others: np.ndarray, covariates: np.ndarray | float = 0.0) -> np.ndarray:
    """(draw, unit, regime): the probability of staying, once free to leave, under each unit's mean weights.

    `others[g]` is the share in recession of group g's members other than the unit. The unit's own part follows from
    its regime. `covariates` are measured from their means.
    """
    own, parameters = weights(record).mean("time").values.T, record.motion("interactions")
    logits, groups = parameters["logits"], own.shape[1]
    regimes = logits.shape[2]
    shares = (1 - own[:, None]) * others + own[:, None] * (np.arange(regimes) == 0)[:, None]
    centred = shares - parameters["centre"][:, None, None, None]
    odds = logits[..., 0] + (logits[..., 1 : 1 + groups] * centred[..., None, :]).sum(axis=-1)
    odds = np.pad(odds + (logits[..., 1 + groups :] * covariates).sum(axis=-1), [(0, 0)] * 3 + [(0, 1)])
    return np.exp(np.diagonal(odds, axis1=2, axis2=3) - np.logaddexp.reduce(odds, axis=-1))


def interactions(record: Record) -> xr.DataArray:
    table = weights(record)
    none, alone = np.zeros(table.sizes["group"]), np.isclose(table.mean("time").values, 1)
    base = staying(record, none)
    changes = [
        np.where(lone[:, None], np.nan, staying(record, every) - base)
        for every, lone in zip(np.eye(len(none)), alone, strict=True)
    ]
    if "centred_covariates" in record.groups["design"]:
        spread = record.groups["design"]["centred_covariates"].std("time").values[:, None, None]
        changes += [staying(record, none, spread * one) - base for one in np.eye(spread.shape[-1])]
    terms = {"term": record.groups["motion"]["term"].values[1:]}
    return record.label(np.stack(changes, axis=-1), ("unit", "regime", "term"), "change_in_staying", terms)


def staying_curves(record: Record, group: int, given: np.ndarray | None = None) -> xr.DataArray:
    """The probability of staying in recession as one group's share runs from 0 to 1. Others' are `given`, or 0."""
    grid, chosen = np.linspace(0, 1, 11), np.arange(weights(record).sizes["group"]) == group
    curves = [staying(record, np.where(chosen, share, 0 if given is None else given))[..., 0] for share in grid]
    return record.label(np.stack(curves, axis=-1), ("unit", "share"), "staying", {"share": grid})
