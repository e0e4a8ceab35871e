from contextlib import suppress
from pathlib import Path

import click


@click.command("design")
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="The port to use. By default, any free one.")
@click.option("--no-browser", is_flag=True, help="Print the address without opening it.")
def command(file: Path | None, port: int, no_browser: bool) -> None:
    """Draw a river network in the browser, and save it in the study file FILE."""
    import threading
    import webbrowser

    from bayes_rr.editor.document import Document
    from bayes_rr.editor.server import EditorServer

    with EditorServer(Document(file), port) as server, suppress(KeyboardInterrupt):
        click.echo(f"The editor is at {server.url}")
        click.echo(f"Saving {f'writes {file}' if file else 'downloads a study file'}. Press Ctrl-C here to stop.")
        if not no_browser:  # a text browser would not return until it was closed
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()
