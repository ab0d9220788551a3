import functools

import pytest

from vagpu.economy import draws


@pytest.fixture(scope="module", autouse=True)
def remembered_draws():
    """These tests ask for the same draws many times, and unoptimised code makes them slowly."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(draws, "normals", functools.cache(draws.normals))
        yield
