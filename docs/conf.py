"""Build the manual with `sphinx-build -W docs build/manual`."""

import sk_jackknife

project = "sk_jackknife"
release = sk_jackknife.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]

html_theme = "furo"
html_title = "sk_jackknife"
html_show_copyright = False
myst_heading_anchors = 3
smartquotes = False  # quoted values in docstrings are meant to be copied

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
numpydoc_show_class_members = False


def _is_scikit_learns(app, what, name, member, skip, options):
    """Its generated methods link to its own manual."""
    return True if name.startswith("set_") and name.endswith("_request") else None


def setup(app):
    app.connect("autodoc-skip-member", _is_scikit_learns)
