import pytest
from telemetry.raw_files import simulate

from gphoton_ap import PhotonList, conf


@pytest.fixture(scope="session")
def invented(tmp_path_factory):
    """The folder for the simulator's calibration files."""
    return tmp_path_factory.mktemp("invented")


@pytest.fixture(scope="session")
def nuv(tmp_path_factory, invented):
    return simulate(tmp_path_factory.mktemp("nuv"), invented)


@pytest.fixture(scope="session")
def fuv(tmp_path_factory, invented):
    return simulate(tmp_path_factory.mktemp("fuv"), invented, band="FUV", temperature=22)


@pytest.fixture(scope="session")
def late(tmp_path_factory, invented):
    return simulate(tmp_path_factory.mktemp("late"), invented, eclipse=41000)


@pytest.fixture(scope="session")
def photons(nuv):
    """The events of `nuv`. Shared between tests: do not change it."""
    with conf.set_temp("calibration_dir", nuv.calibration):
        return PhotonList.from_raw6(nuv.raw6, aspect=nuv.aspect, scst=nuv.scst)


@pytest.fixture(autouse=True)
def _use_invented(invented, monkeypatch):
    monkeypatch.setenv("GPHOTON_AP_CALIBRATION_DIR", str(invented))
