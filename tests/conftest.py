import pytest

import ocp


@pytest.fixture(scope="session")
def siduhr():
    """Its optimum with default settings. Tests share it, so they must not change it."""
    return ocp.solve(ocp.load("siduhr"))
