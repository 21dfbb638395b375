"""Shows how far a job is."""

import sys
from collections.abc import Callable
from typing import TypeAlias

Show: TypeAlias = Callable[[str], object]


def choose(progress: bool | Show | None) -> Show | None:
    """Return what shows a job's progress. By default that is shown only in a notebook."""
    if callable(progress):
        return progress
    if progress is not False and _in_notebook():
        return _notebook_cell()
    return _print_changes() if progress else None


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _notebook_cell() -> Show:
    display = sys.modules["IPython.display"]
    # The place is taken now, so that later updates find the cell that started the job. Names from peers stay plain text.
    place = display.display({"text/plain": "Starting."}, raw=True, display_id=True)
    return lambda text: place.update({"text/plain": text}, raw=True)


def _print_changes() -> Show:
    return lambda text: print(text, file=sys.stderr, flush=True)
