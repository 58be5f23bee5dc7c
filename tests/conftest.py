import os
from pathlib import Path

import pytest
from hypothesis import settings

from micscout.common.process_setup import one_blas_thread

one_blas_thread()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "network" in item.fixturenames or item.path.parent.name == "live":
            item.add_marker("real_time")


@pytest.fixture(scope="session", autouse=True)
def own_environment(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("MICSCOUT_") and "_TEST_" not in name]:
            patch.delenv(name)
        patch.setenv("MICSCOUT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    """Real speech, noise, responses and odd files, laid out as docs/development.md describes."""
    folder = Path(os.environ.get("MICSCOUT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "speech").is_dir():
        pytest.skip("no real audio: set MICSCOUT_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def real_corpus(data):
    from micscout.scenarios.corpus import Corpus

    return Corpus(
        data / "speech" / "test", data / "noise" / "test", data / "rooms", data / "music" / "test", data / "television"
    )


@pytest.fixture
def network(tmp_path):
    from network import Network

    with Network(tmp_path) as made:
        yield made


@pytest.fixture(scope="session")
def room_files(tmp_path_factory):
    """`a.wav` to `d.wav`: 12 s in a small room, `a` nearest the talker."""
    from builders import small_room, write_files

    return write_files(tmp_path_factory.mktemp("room"), small_room(12).audio)
