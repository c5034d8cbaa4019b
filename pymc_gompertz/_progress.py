"""The progress bar of every long call."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, total: int | None, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a thread-safe function that advances a bar by a number of units.

    The bar goes to standard error, and only in a terminal or a notebook.
    """
    if not show or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda units: None
        return

    import warnings

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message='install "ipywidgets"')
        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=total)
            yield lambda units: bar.advance(task, units)
