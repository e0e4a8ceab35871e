"""The editor's script and styles, which the server and the widget share."""

from importlib.resources import files

# A widget takes a single module, so the script's parts are joined and do not import each other.
_PARTS = ("drawing.js", "canvas.js", "panel.js", "editor.js")


def asset(name: str) -> str:
    return (files("bayes_rr.editor") / "static" / name).read_text(encoding="utf-8")


def script(host: str) -> str:
    """The editor, followed by the part that starts it in its `host`."""
    return "\n".join(map(asset, (*_PARTS, host)))
