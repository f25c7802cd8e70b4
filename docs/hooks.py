"""MkDocs hooks that put the README, the benchmarks' results and the notebook on the site.

The pages link to files as they lie in the repository, so that they also read well there. These
hooks add the files that lie outside docs/, and turn each link into one between the site's pages.
"""

import os
import re
from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbclient import NotebookClient

import jackgap

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOK = ROOT / "docs" / "notebook.ipynb"
#: The files outside docs/ that belong on the site.
OUTSIDE = ("README.md", "benchmarks/results/*", "cluster/recipes/*")
#: The files whose page has another name on the site.
RENAMED = {"README.md": "index.md", "docs/notebook.ipynb": "notebook.md"}
#: The path of a Markdown link to another file, without its anchor.
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")


def site_path(path):
    """Return where a file of the repository lies on the site."""
    name = path.resolve().relative_to(ROOT).as_posix()
    return RENAMED.get(name, name.removeprefix("docs/"))


def on_files(files, config):
    """Add the files that lie outside docs/, and a page with the notebook's outputs."""
    for pattern in OUTSIDE:
        for path in ROOT.glob(pattern):
            files.append(File.generated(config, site_path(path), abs_src_path=str(path)))
    page = "\n\n".join(run_notebook())
    files.append(File.generated(config, site_path(NOTEBOOK), content=page))
    return files


def run_notebook():
    """Run the notebook, and yield its cells and their outputs as Markdown."""
    for cell in NotebookClient(nbformat.read(NOTEBOOK, as_version=4)).execute().cells:
        yield cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
        for output in cell.get("outputs", ()):
            data = output.get("data") or {"text/plain": output.text}
            if "text/html" in data:
                yield f"<div>{data['text/html']}</div>"
            else:
                yield f"```text\n{data['text/plain'].rstrip()}\n```"
    yield f"[Download this notebook]({NOTEBOOK.name})."


def on_page_markdown(markdown, page, config, files):
    """Point the page's links at the site's files, and list the exported names on the API page."""
    if page.file.src_uri == site_path(NOTEBOOK):
        return markdown
    source, folder = Path(page.file.abs_src_path).parent, Path(page.file.src_uri).parent
    markdown = RELATIVE_LINK.sub(
        lambda link: Path(os.path.relpath(site_path(source / link[0]), folder)).as_posix(), markdown
    )
    # Swapping the case puts the functions before the classes.
    names = sorted((name for name in jackgap.__all__ if name[0] != "_"), key=str.swapcase)
    return markdown.replace("<!-- API -->", "\n\n".join(f"::: jackgap.{name}" for name in names))
