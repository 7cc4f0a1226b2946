import pytest

from support.cameras import Bus


@pytest.fixture
def bus(tmp_path, monkeypatch):
    fake = Bus(tmp_path / "usb")
    fake.install(monkeypatch.setattr)
    return fake
