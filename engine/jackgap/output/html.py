"""Lay out a page as HTML, for a file of its own or a notebook's cell."""

import base64
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from jackgap.output.document import Page
from jackgap.output.escaping import printable


def render_html(template: str, page: Page, images: list[bytes], **more: Any) -> str:
    """Fill one of this folder's templates. ``images`` holds a PNG for each of the page's charts."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    figures = zip(page.charts, (base64.b64encode(image).decode() for image in images), strict=True)
    return environment.get_template(template).render(page=page, figures=list(figures), **more)
