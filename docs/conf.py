"""Sphinx settings. `make docs` runs every example in the manual, then builds it."""

import sys
from pathlib import Path

import nmem

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project, release = "nmem", nmem.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "backend_table",
]
html_theme = "furo"
myst_heading_anchors = 2
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
doctest_test_doctest_blocks = ""  # pytest runs those of the docstrings
doctest_global_setup = """
import os, tempfile
folder, before = tempfile.TemporaryDirectory(), os.getcwd()
os.chdir(folder.name)
"""
doctest_global_cleanup = "os.chdir(before); folder.cleanup()"
plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False
