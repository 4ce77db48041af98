import numpy as np
import pme_rs
import pytest
from scipy.special import hankel1


def test_line_sources_match_their_defining_sum_on_a_grid_of_points():
    k, points = 3 + 1j, np.random.default_rng(1).uniform(-2, 2, (4, 5, 2))
    sources = np.arange(-60, 61)[:, None] * [0.6, 0.8]
    distances = np.linalg.norm(points[..., None, :] - sources, axis=-1)
    expected = 0.25j * hankel1(0, k * distances) @ np.exp(1j * sources @ [0.5, -0.1])
    np.testing.assert_allclose(pme_rs.green([0.6, 0.8], k, points, [0.5, -0.1]), expected, atol=1e-11)


def test_gradient_orders_and_errors():
    green = pme_rs.Green([[1, 0, 0], [0, 1, 0]], 7)
    value, gradient = green.with_gradient([0.1, 0.2, 0.3])
    assert value.shape == () and gradient[2] == pytest.approx(
        np.diff(green([[0.1, 0.2, 0.2999], [0.1, 0.2, 0.3001]]))[0] / 2e-4, rel=1e-6
    )
    assert [order.indices for order in green.orders[:1]] == [(0, 0)] and len(green.orders) == 5
    assert green(np.empty((0, 3))).shape == (0,)
    with pytest.raises(pme_rs.InputError, match="point 1 lies on the source"):
        green([[0.5, 0, 0], [2, 0, 0]])
    with pytest.raises(pme_rs.InputError, match="Wood anomaly"):
        pme_rs.Green([1, 0], 2 * np.pi)
