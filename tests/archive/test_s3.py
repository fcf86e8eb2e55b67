"""An archive on a real S3 server, on loopback."""

import astropy.units as u
import pytest
from comparing import assert_same_table
from moto_s3 import s3_server

from gphoton_ap import NoCoverageWarning, PhotonArchive

# The server's and the client's sockets are left to the collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(scope="module")
def s3():
    with s3_server("galex") as server:
        yield server


def test_a_cone_fetches_little_and_a_repeat_asks_little(sky, archive, s3):
    remote = PhotonArchive("s3://galex/cones", storage_options=s3.options)
    (size,) = remote.ingest(sky.folder / "1003NUV")["bytes"]
    star = sky.stars["pole"][2]
    for most_requests in (20, 8):
        s3.replies.clear()
        photons = remote.query_region(star, 1 * u.arcmin)
        assert len(s3.replies) <= most_requests
        assert 0 < sum(n for _, path, n in s3.replies if "photons" in path) < size / 10
        assert_same_table(photons, archive.query_region(star, 1 * u.arcmin), rtol=0)
    assert remote.verify() == []
    assert_same_table(remote.survey(star), archive.survey(star), rtol=0)


def test_another_writers_eclipses_are_seen_at_once(sky, s3):
    """The other has a client of its own, and so shares no cache of listings."""
    ours = PhotonArchive("s3://galex/shared", storage_options=s3.options)
    other = PhotonArchive(
        "s3://galex/shared", storage_options=s3.options | {"skip_instance_cache": True}
    )
    seam, pole = sky.stars["seam"][0], sky.stars["pole"][0]
    other.ingest(sky.folder / "1001NUV")
    assert len(ours.query_coverage(seam)) == len(ours.survey(seam)) == 1
    assert ours.verify() == []
    with pytest.warns(NoCoverageWarning):
        ours.query_coverage(pole)
    other.ingest(sky.folder / "1002NUV", sky.folder / "1003NUV")
    assert len(ours.query_coverage(seam)) == len(ours.survey(seam)) == 2
    assert len(ours.query_coverage(pole)) == 1


def test_version_1_and_its_upgrade(sky, old, s3):
    s3.files.put(str(old), "galex/old", recursive=True)
    ours = PhotonArchive("s3://galex/old", storage_options=s3.options)
    other = PhotonArchive(
        "s3://galex/old", storage_options=s3.options | {"skip_instance_cache": True}
    )
    local, star = PhotonArchive(old), sky.stars["pole"][2]
    for status in ("upgraded", "present"):
        s3.replies.clear()
        assert_same_table(*(a.query_region(star, 1 * u.arcmin) for a in (ours, local)), rtol=0)
        size = next(old.glob("photons/*/eclipse=1003/*")).stat().st_size
        assert 0 < sum(n for _, path, n in s3.replies if "photons" in path) < size / 10
        assert set(other.upgrade()["status"]) == set(local.upgrade()["status"]) == {status}
    assert ours.verify() == []
