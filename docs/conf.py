"""The manual as a site: `make docs`. Its source is the repository, so links work in both."""

from fbia_dask import __version__

project, release = "fbia-dask", __version__
author = project_copyright = "The fbia-dask developers"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
    "sphinx_external_toc",
]
external_toc_path = "docs/contents.yml"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
include_patterns += ["fbia_dask/*/README.md", "workflows/data/**"]  # the credits of the data
html_theme = "furo"
html_title = f"{project} {release}"

default_role = "literal"  # docstrings quote code with single backticks
autodoc_typehints = "signature"
myst_heading_anchors = 3
nb_execution_mode = "off"  # they keep their pictures, and the tests run them
