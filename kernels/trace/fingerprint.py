"""A model function's fingerprint, by which a fit finds the plan and the programs of an earlier one."""

from dataclasses import replace
from typing import Any

from macrozoo.kernels.trace.point import Point, Values
from macrozoo.kernels.xla.closures import Fingerprinted, closure_of
from macrozoo.kernels.xla.compiling import exact_fingerprint


def fingerprinted(point: Point, latent: Values) -> Point:
    """The point with a `Fingerprinted` model, or as it is if the function cannot have one.

    The function is traced with its latent sites and real-valued arguments unknown. The fingerprint covers every
    statement's name, class and settings, how its arrays are computed, and the density. So new data leave it as it is,
    and an edit to the function, to a helper or to a global variable does not.
    """
    if (arguments := closure_of((point.args, dict(point.kwargs)))) is None:
        return point
    statements: list[bytes] = []

    def arrays_of_trace(arrays: list[Any], values: Values) -> list[Any]:
        args, kwargs = arguments.rebuilt(arrays)
        unknown = replace(point, args=args, kwargs=kwargs, values=values)
        if (trace := closure_of(unknown.trace)) is None:
            raise TypeError("A distribution of the user's own may change in ways that its arrays do not show.")
        statements.append(trace.key)
        return [*trace.arrays, unknown.log_density()]

    try:
        program = exact_fingerprint(arrays_of_trace, arguments.arrays, latent)
    except Exception:  # Or it needs the data's values, as in np.std(y). Any real fault shows when it is traced again.
        return point
    return point if program is None else replace(point, model=Fingerprinted(point.model, program + statements[0]))
