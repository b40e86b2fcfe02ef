"""Sphinx settings. The pages are plain Markdown, and the tests run their examples."""

import nmem

project, release = "nmem", nmem.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
