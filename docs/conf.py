"""Sphinx's settings, for `make docs`. Neither the build nor its pages need the network."""

import re
import sys
from importlib import metadata
from pathlib import Path

import xiplike_cobaya as xl

project = "xiplike_cobaya"
release = metadata.version(project)

sys.path.append(str(Path(__file__).parent))  # for the extension options_page.py
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "options_page",
]

# The pages keep to the Markdown that GitHub renders too.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# The notebooks hold their outputs, so the build does not run them.
nb_execution_mode = "off"

default_role = "py:obj"  # `Model` in a docstring links to the class
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give types with their shapes
numpydoc_show_class_members = False  # the reference lists them in full
numpydoc_class_members_toctree = False

exclude_patterns = ["notebooks/work"]  # what the notebooks write

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False


def list_ready_made(_app, _page, source):
    """Put the classes that are made from surveys/ in place of the reference's comment."""
    ready_made = [name for name in xl.__all__ if name.endswith(("Exact", "Gaussian")) and not name.startswith("Xi")]
    entries = "\n".join(f".. autoclass:: {name}()" for name in ready_made)
    source[0] = source[0].replace(".. each ready-made likelihood", entries)


def explain_modules(_app, page, source):
    """Put a module's name and docstring in place of each line ``.. explained:: module`` of the details."""

    def section(match):
        name = match[1]
        return f"{name}\n{'~' * len(name)}\n\n.. automodule:: xiplike_cobaya.{name}\n   :no-index:\n"

    if page == "details":
        source[0] = re.sub(r"^\.\. explained:: (\S+)$", section, source[0], flags=re.M)


def setup(app):
    app.connect("source-read", explain_modules)
    app.connect("source-read", list_ready_made)
