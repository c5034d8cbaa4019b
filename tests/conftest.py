import gc

import pytest

from tests.support.reference import shared_folder

# Compiling makes millions of lasting objects, which are slow to look through.
gc.set_threshold(20_000, 20, 100)


@pytest.fixture(scope="session")
def shared():
    return shared_folder()
