"""Registers the readers and writers of images and cubes with astropy."""

import gzip
import shutil
from functools import partial
from pathlib import Path
from typing import Any

from astropy.io import registry

from .._imaging.stacking import StreamedCube
from .._inputs.photometry_request import PhotometryRequest
from .._products.images.sky_cube import SkyCube
from .._products.images.sky_image import SkyImage
from .._support.files import PathLike, atomic_path, check_readable
from . import containers, fits_files
from .foreign import gmap_files, gphoton2_images, mission_images
from .native import fits_layout, image_layout
from .source_lists.requests import read_request


def _read(cls: type, path: PathLike, **options: Any) -> Any:
    """Only a cube stays mapped to its file, since Windows cannot replace a file that is mapped."""
    product = _open(cls, path, **options)
    planes = product._planes()
    if issubclass(cls, SkyCube) or planes["data"].flags.writeable:
        return product
    loaded = {name: plane.astype(plane.dtype.newbyteorder("=")) for name, plane in planes.items()}
    return product._from_planes(loaded, product.unit, wcs=product.wcs, meta=product.meta)


def _open(cls: type, path: PathLike, **options: Any) -> Any:
    source = check_readable(path)
    if containers.sniff(source) != "fits":
        raise ValueError(f"{source} is not a FITS file")
    with fits_files.open_whole(source) as hdus:
        is_ours = fits_layout.STATE_EXTENSION in hdus
        if not is_ours and mission_images.is_mission(hdus):
            return mission_images.read(cls, hdus, source, **options)
        if not is_ours and gmap_files.is_gmap(hdus[0].header):
            return gmap_files.read(cls, hdus, source, **options)
        text = fits_layout.state_text(hdus, source)
        if text is None and gphoton2_images.count_hdu(hdus) is not None:
            return gphoton2_images.read(cls, hdus, source, **options)
        if text is None:
            return mission_images.read(cls, hdus, source, **options)  # perhaps a bare cutout
        if options:
            raise TypeError(
                f"{source} states its own facts, so {', '.join(options)} cannot be given"
            )
        return image_layout.restore(cls, hdus, text, source)


def _is_gzip(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".gz"


def _write_named(product: Any, path: PathLike, overwrite: bool = False) -> None:
    """Write a file whose name must say that it is FITS."""
    endings = tuple(ending for ending, name in containers.EXTENSIONS.items() if name == "fits")
    if not Path(path).name.lower().endswith(endings):
        raise ValueError(
            f"images and cubes are written as FITS, so end the name {Path(path).name!r} in .fits; "
            "for a picture, use plot or save_animation"
        )
    _write(product, path, overwrite)


def _write(product: Any, path: PathLike, overwrite: bool = False) -> None:
    streamed = isinstance(product, StreamedCube)
    if streamed and _is_gzip(path):
        raise ValueError(f"a cube cannot be streamed to the compressed file {path}; leave off .gz")
    with atomic_path(path, overwrite) as temporary:
        (image_layout.write_stream if streamed else image_layout.write_product)(product, temporary)
        if _is_gzip(path):
            with (
                atomic_path(temporary, overwrite=True) as packed,
                temporary.open("rb") as plain,
                gzip.open(packed, "wb", 3) as file,
            ):
                shutil.copyfileobj(plain, file)


for _class in (SkyImage, SkyCube):
    with registry.delay_doc_updates(_class):
        for _format, _writer in (("auto", _write_named), ("fits", _write)):
            registry.register_reader(_format, _class, partial(_read, _class))
            registry.register_writer(_format, _class, _writer)
registry.register_writer("auto", StreamedCube, _write_named)
registry.register_reader("auto", PhotometryRequest, read_request)
