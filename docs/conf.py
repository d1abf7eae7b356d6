"""Sphinx's settings. The README has the command that builds the site."""

import os
import sys
from pathlib import Path

import ddms_bayes

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "ddms_bayes"
release = ddms_bayes.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_external_toc",
    # Equations are drawn without the network.
    "sphinx-mathjax-offline",
    "command_pages",
    "markdown_pages",
    "plumbing",
]
# MyST-NB writes the second beside the site, wherever that is built.
exclude_patterns = ["_build", "jupyter_execute"]
# The Python reference lists its own pages.
suppress_warnings = ["etoc.toctree"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3

nb_custom_formats = {".md": "markdown_pages.as_notebook"}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
# The notebooks take minutes at full size, so their stored outputs are shown. The tests run them.
nb_execution_excludepatterns = ["notebooks/*"]
nb_merge_streams = True
# Any other backend that the builder has chosen would leave the pages without figures.
os.environ["MPLBACKEND"] = "inline"
# Notices and progress bars, which may name files of the machine that builds the site.
nb_output_stderr = "remove"

default_role = "py:obj"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseException, Distribution, tuple",
    "exclude-members": "rv_op, rv_type",
}
# The docstrings give the types in words, and aliases would bury the signatures.
autodoc_typehints = "none"
templates_path = ["_templates"]
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "pydata_sphinx_theme"
html_title = f"ddms_bayes {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
html_sidebars = {"index": []}
html_theme_options = {"secondary_sidebar_items": ["page-toc"]}
