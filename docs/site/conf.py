"""The site's configuration. Its source folder is the repository, so that a relative link works there and here alike."""

import sys
from pathlib import Path

import salem_core

sys.path.insert(0, str(Path(__file__).parent))

project = "SALEM"
author = "The SALEM developers"
version = release = salem_core.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_math", "site_pages", "site_reference"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**", "notebooks/*"]
exclude_patterns = [".*", "**/.*", "build", "docs/site"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"

add_module_names = False
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
napoleon_use_ivar = True
# Arguments that share a description then stay on one line.
napoleon_use_param = False
napoleon_use_rtype = False
python_maximum_signature_line_length = 80
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"SALEM {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
# "View this page" then gives a tutorial as a notebook.
html_sourcelink_suffix = ""
highlight_language = "python"
