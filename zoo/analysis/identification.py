"""Shocks identified by a recursive order or by signs, in place of a model's own scheme."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrozoo.analysis.regimes import matched_by_dates
from macrozoo.kernels.errors import InputError, NotApplicable, unknown
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.statespace import linear, rotations
from macrozoo.models.definition import UNCERTAINTY
from macrozoo.record.record import SCHEME, Record

MET = "met_share"

_MOST = 0.9
_SIGNS = {"+": 1, "-": -1, "−": -1, 1: 1, -1: -1}


def described(record: Record, scheme: Any, horizon: int, tries: int, seed: int) -> dict[str, Any]:
    """The scheme as plain values, with a name for each shock."""
    names = list(record.data.columns)
    if record.definition.ragged:
        raise NotApplicable(f"{record.definition.name} has single equations, and no reduced form to identify.")
    if not isinstance(scheme, Mapping):
        order = names if isinstance(scheme, str) and scheme.lower() == "cholesky" else scheme
        if isinstance(order, str) or not pd.api.types.is_list_like(order) or sorted(map(str, order)) != sorted(names):
            raise InputError(
                f"The scheme is 'cholesky', an order of all the variables ({', '.join(names)}), or signs, as in "
                f"{{'demand': {{{names[0]!r}: '+'}}}}. It cannot be {scheme!r}."
            )
        if horizon:
            raise InputError("horizon is for sign restrictions. Leave it out.")
        return {"shocks": names, "order": list(map(str, order))}
    if not 0 < len(scheme) <= len(names):
        raise InputError(f"{len(names)} variables allow 1 to {len(names)} shocks, and {len(scheme)} are given.")
    signs = {str(shock): _signs(str(shock), own, names) for shock, own in scheme.items()}
    shocks = [*signs, *(f"other {k + 1}" for k in range(len(names) - len(signs)))]
    for name in pd.Index([UNCERTAINTY, *shocks])[pd.Index([UNCERTAINTY, *shocks]).duplicated()]:
        if name != UNCERTAINTY or name in record.shocks[: -len(names)]:
            raise InputError(f"Another shock is called {name!r}. Choose another name.")
    numbers = {"horizon": whole_number("horizon", horizon, 0), "tries": whole_number("tries", tries, 1)}
    return {"shocks": shocks, "signs": signs, **numbers, "seed": whole_number("seed", seed, 0)}


def _signs(shock: str, given: Any, names: list[str]) -> dict[str, int]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"The shock {shock!r} needs signs by variable, as in {{{shock!r}: {{{names[0]!r}: '+'}}}}.")
    for name, sign in given.items():
        if name not in names:
            raise unknown(f"variable in the signs of {shock!r}:", name, names)
        if isinstance(sign, bool) or not np.isscalar(sign) or sign not in _SIGNS:
            raise InputError(f"The sign of {name!r} for {shock!r} is {sign!r}. Give '+' or '-', or leave it out.")
    return {name: _SIGNS[sign] for name, sign in given.items()}


def of(record: Record) -> dict[str, Any]:
    return dict(record.settings.get(SCHEME) or {})


def _table(record: Record) -> np.ndarray:
    scheme = of(record)
    signs = np.array([[own.get(name, 0) for own in scheme["signs"].values()] for name in record.data.columns])
    return np.stack([signs] * (scheme["horizon"] + 1))


def turns(record: Record, responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (..., horizon, variable, shock) responses to orthogonal shocks: the scheme's rotations, NaN where none is
    found, and the shares of rotations that meet it."""
    scheme, batch, root = of(record), responses.shape[:-3], responses[..., 0, :, :]
    if "order" in scheme:
        order = [list(record.data.columns).index(name) for name in scheme["order"]]
        return np.linalg.solve(root, rotations.recursive(root, order)), np.ones(batch)
    flat, rng = responses.reshape(-1, *responses.shape[-3:]), np.random.default_rng(scheme["seed"])
    found, share = rotations.by_signs(flat, _table(record), scheme["tries"], rng)
    return found.reshape(root.shape), share.reshape(batch)


def _own_responses(record: Record, impact: np.ndarray) -> np.ndarray:
    """(draw, [unit,] regime, horizon, variable, shock), with the regime held fixed."""
    parameters, horizon, n = record.motion("responses"), of(record).get("horizon", 0), impact.shape[-1]
    if record.definition.systems is None:
        return linear.responses(parameters["coefs"][..., 1 : 1 + n * int(parameters["lags"].max())], impact, horizon)
    lagged, units = record.definition.systems(parameters), impact.shape[1]
    if lagged.shape[2] == units:
        return linear.responses(lagged.swapaxes(1, 2), impact, horizon)
    parts = []
    for unit in range(units):
        whole = np.pad(impact[:, unit], ((0, 0), (0, 0), (unit * n, (units - 1 - unit) * n), (0, 0)))
        parts.append(linear.responses(lagged[:, :, 0], whole, horizon)[..., unit * n : (unit + 1) * n, :])
    return np.stack(parts, axis=1)


def _found(record: Record) -> tuple[np.ndarray, np.ndarray]:
    if SCHEME not in record.memo:
        record.memo[SCHEME] = turns(record, _own_responses(record, record.motion("responses")["root"]))
    return record.memo[SCHEME]


def impact(record: Record, match_horizon: int = 0) -> np.ndarray | None:
    """(draw, [unit,] regime, variable, shock), or None where the law of motion's own root serves.

    A draw is NaN unless all its regimes and units meet the signs.
    """
    by_volatility = record.definition.shocks if not of(record) else None
    if match_horizon and not by_volatility:
        raise InputError("match_horizon is for shocks that ms_svar identifies by volatility. Leave it out.")
    if by_volatility:
        return by_volatility(record.motion("responses"), whole_number("match_horizon", match_horizon, 0)).impact
    if not of(record) or record.definition.drifting:
        return None
    found = record.motion("responses")["root"] @ _found(record)[0]
    found[np.isnan(found).reshape(len(found), -1).any(axis=1)] = np.nan
    return found


def marked(record: Record, values: xr.DataArray) -> xr.DataArray:
    """With the share of draws that meet the signs, if there are any. The others are NaN."""
    if "signs" not in of(record) or record.definition.drifting:
        return values
    return values.assign_coords({MET: met_share(record)})


def met_share(record: Record) -> float:
    found = _found(record)[0]
    return float(1 - np.isnan(found).reshape(len(found), -1).any(axis=1).mean())


def doubts(record: Record) -> Iterator[str]:
    if "signs" in of(record) and not record.definition.drifting and (share := met_share(record)) < _MOST:
        yield (
            f"Only {share:.0%} of draws meet the signs. The others' shocks and responses are NaN, and figures leave "
            "them out. See fit.restrictions(); raise tries, or drop a sign."
        )


def sign_table(
    record: Record,
    found: tuple[np.ndarray, np.ndarray] | None = None,
    labels: Mapping[str, Sequence[Any]] | None = None,
) -> pd.DataFrame:
    """`found` is from `turns`, with axes `labels` after the draws'. By default, for each unit and regime."""
    turn, share = found or _found(record)
    units = {"unit": record.units} if record.units else {}
    labels = labels or {**units, "regime": range(1, turn.shape[-3] + 1)}
    columns = {"draws that meet them": ~np.isnan(turn[..., 0, 0]), "rotations that meet them": share}
    if record.definition.shocks and turn.shape[1] > 1:
        try:
            responses = _own_responses(record, record.definition.shocks(record.motion("responses"), 0).impact)
            meets = rotations.have_signs(responses.reshape(-1, *responses.shape[2:]), _table(record))
            columns["draws whose shocks by volatility meet them"] = meets.reshape(share.shape)
        except NotApplicable:
            pass  # After an edit that leaves no such shocks.
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    table = pd.DataFrame({name: values.mean(axis=0).ravel() for name, values in columns.items()}, index)
    return table.set_axis(index.get_level_values(0)) if index.nlevels == 1 else table


def order_table(record: Record, order: Sequence[str]) -> pd.DataFrame:
    """If one recursive structure holds throughout, regime 1's makes the shocks uncorrelated in every other regime."""
    if not record.definition.shocks or record.groups["states"].sizes["regime"] == 1:
        raise NotApplicable(
            "A recursive order identifies this model exactly, so every draw meets it. Only ms_svar with two regimes "
            "or more can test one."
        )
    places = [list(record.data.columns).index(name) for name in order]
    root = np.take_along_axis(record.motion("responses")["root"], matched_by_dates(record)[..., None, None], axis=1)
    relative = np.linalg.solve(rotations.recursive(root[:, :1], places), root[:, 1:])[..., places, :]
    relative /= np.linalg.norm(relative, axis=-1, keepdims=True)
    first, second = np.triu_indices(len(order), 1)
    ends = np.quantile((relative @ relative.mT)[..., first, second], [0.5, 0.025, 0.975], axis=0)
    index = [(k + 2, order[i], order[j]) for k in range(ends.shape[1]) for i, j in combinations(range(len(order)), 2)]
    labels = pd.MultiIndex.from_tuples(index, names=["regime", "shock", "other_shock"])
    table = pd.DataFrame(ends.reshape(3, -1).T, labels, ["correlation", "q2.5", "q97.5"])
    return table.assign(survives=(table["q2.5"] <= 1e-9) & (table["q97.5"] >= -1e-9))


def sentence(record: Record) -> str:
    scheme = of(record) or {"order": record.data.columns}
    if "order" in scheme:
        order = ", ".join(scheme["order"])
        return f"Shocks are recursive (Cholesky), in the order {order}: none moves an earlier variable on impact."
    words = {1: "raises", -1: "lowers"}
    effects = "; ".join(
        f"{shock} {', '.join(f'{words[sign]} {name}' for name, sign in own.items())}"
        for shock, own in scheme["signs"].items()
    )
    when = f"from the impact to horizon {scheme['horizon']}" if scheme["horizon"] else "on impact"
    return f"Shocks are identified by their signs {when}: {effects}. The other shocks have no meaning one by one."
