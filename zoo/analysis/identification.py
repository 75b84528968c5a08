"""Identification of shocks by a recursive order or by signs, in place of a model's own scheme."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from macrozoo.kernels.errors import InputError, unknown
from macrozoo.kernels.limits import whole_number
from macrozoo.kernels.statespace import rotations
from macrozoo.record.names import UNCERTAINTY
from macrozoo.record.record import Record

_SIGNS = {"+": 1, "-": -1, "−": -1, 1: 1, -1: -1}


def described(record: Record, scheme: Any, horizon: int, tries: int, seed: int) -> dict[str, Any]:
    """The scheme as plain values, with a name for each shock."""
    names = list(record.data.columns)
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


def sign_matrix(record: Record) -> np.ndarray:
    """(horizon, variable, shock): 1, -1, or 0 where the scheme says nothing."""
    scheme = record.scheme
    signs = np.array([[own.get(name, 0) for own in scheme["signs"].values()] for name in record.data.columns])
    return np.stack([signs] * (scheme["horizon"] + 1))


def find_rotations(record: Record, responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (..., horizon, variable, shock) responses to orthogonal shocks: the scheme's rotations, NaN where none is
    found, and the shares of rotations that meet it."""
    scheme, batch, root = record.scheme, responses.shape[:-3], responses[..., 0, :, :]
    if "order" in scheme:
        order = [list(record.data.columns).index(name) for name in scheme["order"]]
        return np.linalg.solve(root, rotations.recursive(root, order)), np.ones(batch)
    flat, rng = responses.reshape(-1, *responses.shape[-3:]), np.random.default_rng(scheme["seed"])
    found, share = rotations.by_signs(flat, sign_matrix(record), scheme["tries"], rng)
    return found.reshape(root.shape), share.reshape(batch)


def sign_table(found: tuple[np.ndarray, np.ndarray], labels: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """From `find_rotations`, with axes `labels` after the draws'."""
    columns = {"draws that meet them": ~np.isnan(found[0][..., 0, 0]), "rotations that meet them": found[1]}
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    table = pd.DataFrame({name: values.mean(axis=0).ravel() for name, values in columns.items()}, index)
    return table.set_axis(index.get_level_values(0)) if index.nlevels == 1 else table


def sentence(record: Record) -> str:
    scheme = record.scheme or {"order": record.data.columns}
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
