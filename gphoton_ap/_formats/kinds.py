"""What each product is called, in messages and in this package's files."""

from .._products.curves.light_curve import LightCurve
from .._products.curves.summary import SurveySummary
from .._products.curves.table import LightCurveTable
from .._products.images.radial_profile import RadialProfile
from .._products.images.sky_cube import SkyCube
from .._products.images.sky_image import SkyImage
from .._products.photometry_table import PhotometryTable
from .._products.photons.photon_list import PhotonList

TABLE_KINDS = {
    PhotonList: "photons",
    LightCurve: "a light curve",
    LightCurveTable: "a table of light curves",
    SurveySummary: "a survey's summary",
    PhotometryTable: "a table of photometry",
    RadialProfile: "a radial profile",
}
IMAGE_KINDS = {SkyCube: "a cube", SkyImage: "an image"}


def kind_of(cls: type) -> str:
    return next(kind for base, kind in (TABLE_KINDS | IMAGE_KINDS).items() if issubclass(cls, base))
