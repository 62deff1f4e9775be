"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``."""

import sknet

project, copyright, release = "sknet", "The sknet developers", sknet.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
html_theme, html_title = "furo", "sknet"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": ".",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
}


def _unlink_inherited(app, env, node, text):
    """Inherited docstrings link into scikit-learn's manual; keep just their words."""
    return text if "docstring of sklearn." in (node.source or "") else None


def setup(app):
    app.connect("missing-reference", _unlink_inherited)
