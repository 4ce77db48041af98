import numpy as np
import pytest


@pytest.fixture
def salt():
    """Positions, charges and cell of 64 shaken ions in a triclinic cell, with a net charge of zero."""
    rng = np.random.default_rng(1)
    cell = np.array([[12.0, 0, 0], [2, 13, 0], [-3, 1, 14]])
    sites = np.indices((4, 4, 4)).reshape(3, -1).T
    return (sites + rng.uniform(0.2, 0.8, sites.shape)) / 4 @ cell, rng.permutation(np.repeat([0.8, -0.8], 32)), cell
