import os
from pathlib import Path

import pytest
from rig import Processes, Sites, free_address

NYCFLIGHTS = Path(__file__).resolve().parents[3] / "shared" / "data" / "nycflights13"


@pytest.fixture(scope="session")
def nycflights():
    if not NYCFLIGHTS.is_dir():
        pytest.skip(f"the public data is not at {NYCFLIGHTS}")
    return NYCFLIGHTS


@pytest.fixture
def address():
    return free_address()


@pytest.fixture
def run():
    processes = Processes()
    yield processes
    processes.close()


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("BRAID_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def sites(nycflights, tmp_path_factory):
    with Sites(tmp_path_factory.mktemp("sites")) as sites:
        sites.serve(nycflights / "flights.parquet", "flights")
        sites.serve(nycflights / "planes.csv", "planes")
        for path in nycflights.glob("weather-*.csv"):
            sites.serve(path, "weather")
        yield sites
