from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import SHARED

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def shared() -> Path:
    """Real records and reference examples, which are not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("../shared, with the real records, is absent")
    return SHARED


@pytest.fixture
def here(tmp_path, monkeypatch) -> Path:
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
