import warnings

import pme_openmm
import pytest


@pytest.fixture(autouse=True)
def enabled():
    """Each test runs on pme, and fails if a force falls back to OpenMM's kernel where the test does not expect it."""
    pme_openmm.enable()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pme_openmm.FallbackWarning)
        yield
    assert not [warning for warning in caught if warning.category is pme_openmm.FallbackWarning]
