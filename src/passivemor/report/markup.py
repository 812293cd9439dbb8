"""The pieces of a page. Every function escapes the text that it is given."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 900px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em; margin-bottom: .4em }
h2 { font-size: 1.2em; margin: 1.8em 0 .4em; border-bottom: 1px solid #d8dde5 }
p { color: #475264; margin: .4em 0 }
img { width: 100%; height: auto }
table { border-collapse: collapse; margin: .6em 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .15em 1.6em .15em 0 }
th { font-weight: 600; overflow-wrap: normal }
.good, .bad { padding: .6em 1em; border-radius: 4px; color: inherit }
.good { background: #e3f4ec }
.bad { background: #fdebdd }
"""


def element(tag: str, text: str, kind: str | None = None) -> str:
    """A tag around text."""
    css_class = f" class='{kind}'" if kind else ""
    return f"<{tag}{css_class}>{escape(text)}</{tag}>"


def facts(rows: Iterable[tuple[str, str]]) -> str:
    """A table of the names that have values."""
    return table_of([element("th", name), element("td", text)] for name, text in rows if text)


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table with a heading for each column."""
    lines = [[element("th", text) for text in heading]]
    for row in rows:
        lines.append([element("td", text) for text in row])
    return table_of(lines)


def table_of(rows: Iterable[Sequence[str]]) -> str:
    """A table around cells made by this module."""
    lines = [f"<tr>{''.join(cells)}</tr>" for cells in rows]
    return "<table>" + "\n".join(lines) + "</table>"


def bullets(items: Iterable[str]) -> str:
    """A list."""
    return "<ul>" + "\n".join(element("li", item) for item in items) + "</ul>"


def folded(title: str, content: str) -> str:
    """A piece made by this module, shown after a click on its title."""
    return f"<details>{element('summary', title)}{content}</details>"


def picture(svg: bytes, description: str) -> str:
    """An image held in the page itself."""
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'


def document(title: str, parts: Iterable[str]) -> str:
    """A whole page around pieces made by this module. Its policy forbids scripts and every fetch."""
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'">""",
        element("title", title),
        f"<style>{STYLE}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, element("h1", title), *parts, "</body>\n</html>\n"])
