import pytest

from tests.serving import Served


@pytest.fixture
def served(book):
    with Served() as started:
        yield started
