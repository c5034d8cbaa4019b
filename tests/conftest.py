from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of survey files and reference values beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared, with the survey files and reference values, is absent")
    return folder
