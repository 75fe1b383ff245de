"""Build with: sphinx-build -W docs docs/_build"""

import smsr

project = "smsr"
copyright = "2026, the smsr developers"
release = smsr.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
html_theme = "furo"
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
numpydoc_show_class_members = False
autodoc_typehints = "none"
