"""One HTML page that needs no other file, no network and no script."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape

_HEAD = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; background: #fff; margin: 0 auto; padding: 1.5rem;
  max-width: 84rem; }
h1 { font-size: 1.5rem; margin: 0 0 1rem; overflow-wrap: anywhere; }
h2 { font-size: 1.1rem; margin: 1.5rem 0 .5rem; }
table { border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.5rem .2rem 0; border-top: 1px solid #e6e8eb; }
th { color: #59606a; font-weight: normal; white-space: nowrap; }
td, li { overflow-wrap: anywhere; }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(32rem, 100%), 1fr)); gap: 1.5rem;
  margin-top: 1.5rem; }
img { width: 100%; }
ol { columns: 14rem; margin: 0; list-style-position: inside; padding: 0; }
</style>"""


def page(
    title: str, summary: Sequence[tuple[str, str]], pictures: Sequence[tuple[str, bytes]], ports: Sequence[str]
) -> bytes:
    """Return the page, given each picture's title and SVG."""
    lines = [_HEAD, f"<title>{escape(title)}</title>", "</head>", "<body>", f"<h1>{escape(title)}</h1>", "<table>"]
    lines += [f'<tr><th scope="row">{escape(label)}</th><td>{escape(text)}</td></tr>' for label, text in summary]
    lines += ["</table>", '<div class="panels">']
    for name, svg in pictures:
        lines.append(f'<img alt="{escape(name)}" src="data:image/svg+xml;base64,{b64encode(svg).decode()}">')
    lines.append("</div>")
    if ports:
        lines += ["<h2>Ports</h2>", "<ol>", *(f"<li>{escape(port)}</li>" for port in ports), "</ol>"]
    return "\n".join([*lines, "</body>", "</html>", ""]).encode()
