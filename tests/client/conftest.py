import pytest

from client.datasets import load_dataset


@pytest.fixture
def own_cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("FLUIDAIR_CACHE", str(folder))
    load_dataset.cache_clear()
    yield folder
    load_dataset.cache_clear()
