import pytest

from pages.components import jobs
from tests.support.dashboard import Session


@pytest.fixture
def session(monkeypatch):
    """AppTest never polls, so pages wait for their work to end."""
    monkeypatch.setattr(jobs, "PATIENCE", 240)
    monkeypatch.setattr(jobs, "compile_in_background", lambda: None)
    return Session()
