"""The closed form of the zeros' importance weight, against its definition by numerical derivatives."""

import numpy as np
import pytest
from rotating import responses, restrictions_of
from scipy.linalg import null_space

from macrozoo.kernels.statespace import linear, restrictions

SCHEMES = {
    "impact": {"a": {"v0": 0}},
    "two shocks": {"a": {"v1": {"sign": 0, "horizons": 3}}, "b": {"v0": 0, "v2": {"sign": 0, "horizons": "long-run"}}},
    "cumulated": {"a": {"v0": {"sign": 0, "horizons": 2, "cumulative": True}}, "b": {"v0": {"sign": 0, "horizons": 1}}},
    "long run": {"a": {"v1": {"sign": 0, "horizons": "long-run"}}},
}


def jacobian(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.column_stack([(function(point + step) - function(point - step)) / 2e-6 for step in steps])


def by_definition(coefs, impact, wanted):
    """|det A0|^-(2n + m + 1) over the volume element, on the zeros, of the map to the reduced form and the spheres."""
    n, m = coefs.shape
    order = [*wanted.order, *range(len(wanted.names), n)]
    anchors = np.random.default_rng(5).normal(size=(n, n, n))

    def parts(point):
        impact = np.linalg.inv(point[: n * n].reshape(n, n))
        coefs, root = impact @ point[n * n :].reshape(n, m), np.linalg.cholesky(impact @ impact.T)
        total = np.linalg.solve(np.eye(n) - coefs[:, 1:4] - coefs[:, 4:], root)
        rows = wanted.rows(np.concatenate([responses(wanted.slots.shape[1] - 2, root, coefs), [total]])[None])[0]
        return coefs, root, np.linalg.solve(root, impact), rows

    def zeros(point):
        *_, rotation, rows = parts(point)
        return (rows @ rotation[:, : len(wanted.names)])[wanted.zeros]

    def mapped(point):
        coefs, root, rotation, rows = parts(point)
        spheres = []
        for place, shock in enumerate(order):
            own = rows[wanted.zeros[:, shock]] if shock < len(wanted.names) else rows[:0]
            barred = np.vstack([rotation[:, order[:place]].T, own])
            basis, triangle = np.linalg.qr(np.vstack([barred, anchors[place]])[:n].T)
            spheres.append((basis * np.sign(np.diag(triangle)))[:, len(barred) :].T @ rotation[:, shock])
        return np.concatenate([coefs.ravel(), (root @ root.T).ravel(), *spheres])

    structural = np.linalg.inv(impact)
    point = np.r_[structural.ravel(), (structural @ coefs).ravel()]
    assert np.abs(zeros(point)).max() < 1e-10
    tangent = jacobian(mapped, point) @ null_space(jacobian(zeros, point))
    return -(2 * n + m + 1) * np.linalg.slogdet(structural)[1] - np.linalg.slogdet(tangent.T @ tangent)[1] / 2


@pytest.mark.parametrize("case", SCHEMES)
def test_the_weight_of_zeros_is_that_of_arias_and_others(case):
    rng, wanted = np.random.default_rng(0), restrictions_of(SCHEMES[case], 3)
    coefs, factors = 0.25 * rng.normal(size=(5, 3, 7)), rng.normal(size=(5, 3, 5)) * [[1], [3], [0.5]]
    root = np.linalg.cholesky(factors @ factors.mT)
    paths = linear.with_long_run(coefs[..., 1:], root, wanted.slots.shape[1] - 2, True)
    pool = restrictions._gather(paths, wanted, 20, rng, 2)
    ours = restrictions.log_jacobian(paths, pool.columns, wanted, 2) - pool.log_volume
    impacts = root[:, None] @ restrictions.completed(pool.columns)
    theirs = np.array(
        [[by_definition(own, each, wanted) for each in both] for own, both in zip(coefs, impacts, strict=True)]
    )
    assert np.ptp(theirs) > 0.5 and np.ptp(ours - theirs) < 1e-5
