"""One self-contained HTML page of tables and pictures. All text passes through `_Writer.text`."""

import base64
import dataclasses
import html
import io
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from .._core.tables import Table, printable


class Picture(NamedTuple):
    """A captioned plot. `draw(ax=...)` draws it; `height` is in inches."""

    caption: str
    draw: Callable[..., Any]
    height: float = 3.8


class Folded(NamedTuple):
    """Blocks that open on a click."""

    summary: str
    blocks: Sequence["Block"]


#: A string is a paragraph, a list holds bullets, and a mapping holds terms and their meanings.
Block: TypeAlias = str | list[str] | Mapping[str, str] | Table | Picture | Folded

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; background: white;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin-bottom: .2rem }
h2 { font-size: 1.15rem; border-bottom: 1px solid #bbb; margin-top: 2rem; break-after: avoid }
nav a { margin-right: 1rem }
.table { overflow-x: auto; margin: 1.2rem 0 }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums;
  overflow-wrap: normal }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem; white-space: nowrap }
th, td { padding: .15rem .6rem; text-align: right }
th { border-bottom: 1px solid #555; vertical-align: bottom }
td { white-space: nowrap }
tbody tr:nth-child(even) { background: #f3f5f7 }
.table p, figcaption { font-size: .85rem; color: #4a5159; margin: .3rem 0 }
figure { margin: 1.2rem 0; break-inside: avoid }
img { max-width: 100% }
dl { display: grid; grid-template-columns: fit-content(35%) 1fr; gap: .25rem 1.2rem }
dt { font-weight: 600 } dd { margin: 0 }
summary { cursor: pointer; margin: .4rem 0 }
#warnings ul { background: #fff5d9; border-left: 4px solid #d99a00; padding: .6rem 2rem }
@media print { nav { display: none } .table { overflow: visible }
  details::details-content { content-visibility: visible } }
"""
# The folders of an absolute path, which other libraries' warnings may contain.
_FOLDERS = re.compile(r"""(?<![^\s'"(=])(?:~|[A-Za-z]:)?(?:[/\\][\w.@+-]+)+[/\\](?=[\w.])""")


def render(
    title: str, lead: str, sections: Mapping[str, Sequence[Block]], paths: Iterable[str]
) -> str:
    """The page. Each of `paths` that appears in it is shortened to its file name."""
    writer = _Writer(tuple(sorted(set(paths), key=len, reverse=True)))
    links = "".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    body = "\n".join(
        f'<section id="{name.lower()}"><h2>{name}</h2>\n{writer.blocks(blocks)}</section>'
        for name, blocks in sections.items()
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{writer.text(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{writer.text(title)}</h1><p>{writer.text(lead)}</p><nav>{links}</nav>\n"
        f"{body}\n</body></html>\n"
    )


def without_folders(message: str) -> str:
    return _FOLDERS.sub("", message)


@dataclasses.dataclass(frozen=True)
class _Writer:
    paths: tuple[str, ...]

    def shortened(self, text: str) -> str:
        for path in self.paths:
            text = text.replace(path, os.path.basename(path))
        return printable(text)

    def text(self, text: str) -> str:
        return html.escape(self.shortened(text))

    def blocks(self, blocks: Sequence[Block]) -> str:
        return "\n".join(map(self.block, blocks))

    def block(self, block: Block) -> str:
        if isinstance(block, str):
            return f"<p>{self.text(block)}</p>"
        if isinstance(block, Table):
            notes = list(map(self.shortened, block.notes))
            table = dataclasses.replace(block, title=self.shortened(block.title), notes=notes)
            return f'<div class="table">{table.html()}</div>'
        if isinstance(block, Picture):
            source = base64.b64encode(_svg(block)).decode()
            caption = self.text(block.caption)
            image = f'<img alt="{caption}" src="data:image/svg+xml;base64,{source}">'
            return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
        if isinstance(block, Folded):
            summary = f"<summary>{self.text(block.summary)}</summary>"
            return f"<details>{summary}{self.blocks(block.blocks)}</details>"
        if isinstance(block, Mapping):
            pairs = (f"<dt>{self.text(k)}</dt><dd>{self.text(v)}</dd>" for k, v in block.items())
            return f"<dl>{''.join(pairs)}</dl>"
        return f"<ul>{''.join(f'<li>{self.text(item)}</li>' for item in block)}</ul>"


def _svg(picture: Picture) -> bytes:
    """The picture as SVG, without pyplot, in matplotlib's default style. The browser draws text."""
    from matplotlib import figure, style

    out = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "diffcdo"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        drawing = figure.Figure(figsize=(8.5, picture.height), layout="constrained")
        picture.draw(ax=drawing.subplots())
        drawing.savefig(out, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
    return out.getvalue()
