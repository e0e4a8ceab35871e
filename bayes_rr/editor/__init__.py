"""The diagram editor, in a notebook or on a local server."""

from typing import TYPE_CHECKING

from bayes_rr.files import PathLike

if TYPE_CHECKING:
    from bayes_rr.editor.widget import DesignEditor


def edit_design(path: PathLike | None = None) -> "DesignEditor":
    """The diagram editor as a notebook widget. Its `design` is what is drawn, as `Network` takes it.

    Parameters
    ----------
    path : str or path, optional
        The study file (.toml) to open, or to create on saving. No other file is ever written. Without one, saving
        downloads a new study file.
    """
    from bayes_rr.editor.document import Document
    from bayes_rr.editor.widget import DesignEditor

    return DesignEditor(Document(path))
