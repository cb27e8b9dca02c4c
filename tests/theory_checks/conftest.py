import gc

import pytest


@pytest.fixture(autouse=True)
def rare_collections():
    """The provers keep many small terms, which the garbage collector would go over and over."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000, *usual[1:])
    yield
    gc.set_threshold(*usual)
