"""A page as HTML: a report in one file, or a notebook's display. Users' text is always escaped."""

import base64
import functools
import re
from collections.abc import Mapping

import jinja2
from markupsafe import Markup, escape

from rabiesjax.report.page import Block, Chart, Page, Section, Table, Text

_MOST_ROWS = 300
_TYPES = {"png": "image/png", "svg": "image/svg+xml"}


def _prose(text: str) -> Markup:
    """Escaped, with `names` in backticks as code."""
    return Markup(re.sub(r"`([\w .:=\[\]-]+)`", r"<code>\1</code>", str(escape(text))))


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rabiesjax.report.render"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["prose"] = _prose
    environment.tests |= {
        "table": lambda block: isinstance(block, Table),
        "text": lambda block: isinstance(block, Text),
    }
    environment.globals["most_rows"] = _MOST_ROWS
    return environment


def _render(template: str, **values: object) -> str:
    text = _templates().get_template(template).render(values)
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text).lstrip()


def _is_printed(block: Block) -> bool:
    if isinstance(block, Table):
        return block.printed and bool(block.rows)
    return isinstance(block, Chart) or not block.only_screen


def report_html(page: Page, kind: str, figures: Mapping[Chart, bytes]) -> str:
    """`figures` holds each chart as an image of that `kind`, "png" or "svg"."""

    def address(chart: Chart) -> str:
        return f"data:{_TYPES[kind]};base64,{base64.b64encode(figures[chart]).decode()}"

    sections = [Section(section.title, list(filter(_is_printed, section.blocks))) for section in page.sections]
    return _render(
        "report.html", page=page, sections=[section for section in sections if section.blocks], image=address
    )


def notebook_html(page: Page) -> str:
    """What the screen shows, with real tables."""
    return _render("notebook.html", page=page)
