import pytest

from gphoton_ap import Galex
from gphoton_ap._support import download


@pytest.fixture
def fresh(fake_mast, monkeypatch):
    """The simulated MAST, an empty cache, and hardly a pause between attempts."""
    Galex.clear_cache()
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0.001)
