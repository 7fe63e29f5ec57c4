from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from reservoir_cli.jit.compiler import leave_nothing_out
from tests.helpers import SHARED

# The tests' problems have every part of the physics between them, so compile it all at once.
leave_nothing_out()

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
