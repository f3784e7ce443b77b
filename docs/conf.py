"""Settings of the manual. Build it with ``sphinx-build -W docs docs/_build``."""

import fastscatter as fs

project = "fastscatter"
copyright = "2026, the fastscatter developers"
release = fs.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]

myst_heading_anchors = 4  # so that page.md#heading works here as it does on a code host
default_role = "py:obj"  # `name` in a docstring is a link where that name has a page
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False  # the class template lists them

html_theme = "furo"
html_title = f"fastscatter {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False


def hide_signature_of_results(app, what, name, thing, options, signature, annotation):
    """Users make only the classes that describe their parameters."""
    if what in ("class", "exception") and "Parameters\n" not in (thing.__doc__ or ""):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-signature", hide_signature_of_results, priority=0)
