"""Builds the manual as a site: `./run-docs`."""

import lieseries

project = "lieseries"
version = release = lieseries.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
myst_enable_extensions = ["amsmath", "colon_fence", "dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_title = "lieseries"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def keep_as_text(app, what, name, member, options, lines):
    """Bars are absolute values, and what stands before a property's colon is no type."""
    lines[:] = [line if line.lstrip().startswith((">>>", "...")) else line.replace("|", r"\|") for line in lines]
    if what in ("property", "attribute") and lines:
        lines[0] = lines[0].replace(": ", "\N{RATIO} ")


def setup(app):
    app.connect("autodoc-process-docstring", keep_as_text, priority=400)
