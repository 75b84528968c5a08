"""A ridge move trusts its curve, and Geweke's test cannot check a Jacobian whose terms cancel at its sizes."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from saved_runs import arguments

from macrozoo.kernels.infer.moves import RidgeMove
from macrozoo.kernels.trees import take
from macrozoo.running.planning import make_moves, make_planner
from macrozoo.running.task import Task


@pytest.mark.parametrize(("name", "count"), [("threshold_var", 2), ("panel_ms_midas", 2), ("tvp_gvar", 1)])
def test_steps_add_up_and_have_the_jacobian_that_they_claim(name, count, x64):
    given = {**arguments(name), "lags": 1}
    request = Task.of(name, given.pop("data"), given).request()
    planner = make_planner(request, "gibbs")
    points = planner.probes()
    ridges = [move for move in make_moves(request, planner, points) if isinstance(move, RidgeMove)]
    assert len(ridges) == count
    for ridge in ridges:
        check(ridge.along, jax.device_put(take(points, 0)))


def check(along, values):
    moved, claimed = along(values, 0.3)
    start, unravel = ravel_pytree({name: values[name] for name in moved})

    def stepped(flat, step):
        return ravel_pytree(along({**values, **unravel(flat)}, step)[0])[0]

    np.testing.assert_allclose(stepped(stepped(start, 0.3), -0.8), stepped(start, -0.5), rtol=1e-9, atol=1e-12)
    assert claimed != 0 and claimed == pytest.approx(np.linalg.slogdet(jax.jacfwd(stepped)(start, 0.3))[1])
