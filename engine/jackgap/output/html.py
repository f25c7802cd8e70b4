"""A page as HTML, for a file of its own or a cell of a notebook."""

import base64
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from jackgap.output.document import Page
from jackgap.output.plain import printable


def execute_job(template: str, page: Page, images: list[bytes], **more: Any) -> str:
    """``images`` holds a PNG for each of the page's charts."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    figures = zip(page.charts, (base64.b64encode(image).decode() for image in images), strict=True)
    return environment.get_template(template).render(page=page, figures=list(figures), **more)
