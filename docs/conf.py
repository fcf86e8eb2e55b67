"""Sphinx settings. The manual builds with no network."""

import os

from astropy.utils import iers
from sphinx_astropy.conf.v2 import *  # noqa: F403
from sphinx_astropy.conf.v2 import extensions, intersphinx_mapping

import gphoton_ap

iers.conf.auto_download = False
iers.conf.auto_max_age = None

project = "gphoton_ap"
author = "The gphoton_ap developers"
copyright = f"2026, {author}"
version = release = gphoton_ap.__version__

exclude_patterns = ["_build"]
html_title = project
html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 4}
html_sidebars = {"**": []}
html_show_sourcelink = False

# Links to other projects' manuals need their inventories, which must be downloaded.
if os.environ.get("GPHOTON_AP_DOCS_ONLINE"):
    intersphinx_mapping |= {
        "photutils": ("https://photutils.readthedocs.io/en/stable/", None),
        "regions": ("https://astropy-regions.readthedocs.io/en/stable/", None),
    }
else:
    intersphinx_mapping.clear()

extensions = [name for name in extensions if name != "sphinx.ext.viewcode"]
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False
plot_rcparams = {"savefig.bbox": "tight"}
