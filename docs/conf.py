"""The settings of the documentation site, which `make docs` builds with Sphinx.

The API reference is read from the source without importing it, and maths becomes MathML at build
time. So a build compiles nothing, and the site needs no network.
"""

import re
import textwrap
import tomllib
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

ROOT = Path(__file__).parents[1]
PACKAGES = ("ofdma_env", "baselines", "agents", "ofdma_bench")

project = html_title = "ofdma-env"
release = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
extensions = ["myst_parser", "autoapi.extension", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4  # the anchors that GitHub makes
default_role = "literal"  # docstrings quote names as Markdown does
smartquotes = False  # they would turn --option into a dash

autoapi_dirs = [ROOT / package for package in PACKAGES]
autoapi_root = "api"
autoapi_add_toctree_entry = False
autoapi_options = ["members", "undoc-members", "inherited-members", "imported-members"]
suppress_warnings = ["autoapi.python_import_resolution"]  # of names that are assigned as a tuple
napoleon_use_ivar = True
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"
add_module_names = False

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]


def write_mathml(translator, node):
    """Write a formula as MathML, and warn of a LaTeX command that was not understood."""
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    if "\\" in mathml:
        logging.getLogger(__name__).warning("unknown LaTeX in %s", node.astext(), location=node)
    translator.body.append(f'<div class="formula">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def skip_internals(app, what, name, member, skip, options):
    """Document only what the top-level packages list in `__all__`."""
    owner = member.obj.get("inherited_from", {}).get("full_name", name).partition(".")[0]
    return skip or owner not in PACKAGES or (what in ("module", "package") and name not in PACKAGES)


def unfence(app, what, name, member, options, lines):
    """Turn a docstring's fenced examples into Sphinx's code blocks."""

    def block(found):
        return f"{found[1]}.. code-block:: python\n\n{textwrap.indent(found[2], '    ')}"

    lines[:] = re.sub(r"(?ms)^( *)```python\n(.*?)^ *```", block, "\n".join(lines)).split("\n")


def link_home(app, page, source):
    """Send links to the README to the home page, which includes it."""
    up = "../" * page.count("/")
    source[0] = source[0].replace(f"]({up}../README.md", f"]({up}index.md")


def link_from_home(app, path, page, source):
    """Let the included README link to files outside docs/, which become downloads."""
    source[0] = re.sub(r"\]\((?!docs/|https?:|#)", "](../", source[0])


def setup(app):
    """Register the functions above."""
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autoapi-skip-member", skip_internals)
    app.connect("autodoc-process-docstring", unfence, priority=100)  # before Napoleon
    app.connect("source-read", link_home)
    app.connect("include-read", link_from_home)
