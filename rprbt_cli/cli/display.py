"""What the user sees: a live bar and tables on a terminal, plain lines anywhere else."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TextIO

from rprbt_cli.support.settings import Fraction, Progress, silent
from rprbt_cli.support.wording import printable

if TYPE_CHECKING:
    from rich.console import Console

STYLES = {"error": "bold red", "failed": "bold red", "warning": "yellow", "ok": "green", "passed": "green"}
STEP = "done"  # the stage that counts one of a known number of steps
MOST_WARNINGS = 20
SECONDS_BETWEEN_LINES = 3.0


def _terminal(stream: TextIO | None) -> "Console | None":
    if stream is None or not stream.isatty() or os.environ.get("TERM") == "dumb":
        return None
    from rich.console import Console

    class Terminal(Console):
        def show_cursor(self, show: bool = True) -> bool:
            return False  # never hidden, since Ctrl-C leaves no chance to bring it back

    colours = None if os.environ.get("NO_COLOR") else "auto"
    return Terminal(file=stream, markup=False, emoji=False, highlight=False, color_system=colours)  # type: ignore[arg-type]


def _write(stream: TextIO | None, line: str) -> None:
    if stream is not None:
        encoding = stream.encoding or "utf-8"
        stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()


def say(label: str, message: str) -> None:
    """Print `label: message` on standard error."""
    message = printable(message, keep="\n")
    if console := _terminal(sys.stderr):
        from rich.text import Text

        console.print(Text.assemble((f"{label}:", STYLES.get(label, "dim")), " ", message), soft_wrap=True)
    else:
        _write(sys.stderr, f"{label}: {message}")


def warn(warnings: Sequence[str], verbose: bool = False) -> None:
    shown = warnings if verbose else warnings[:MOST_WARNINGS]
    for warning in shown:
        say("warning", warning)
    if len(shown) < len(warnings):
        say("warning", f"and {len(warnings) - len(shown):,} more; -v lists them all")


def summary(title: str, rows: Iterable[tuple[str, str]], stdout: bool = False) -> None:
    """Print labelled lines under a title, on standard error unless they are the command's product."""
    stream = sys.stdout if stdout else sys.stderr
    cells = [(printable(label), printable(text)) for label, text in rows]
    if console := _terminal(stream):
        from rich.panel import Panel
        from rich.table import Table
        from rich.text import Text

        grid = Table.grid(padding=(0, 2))
        grid.add_column(style="cyan", no_wrap=True)
        grid.add_column(overflow="fold")
        for label, text in cells:
            grid.add_row(Text(label), Text(text))
        console.print(Panel(grid, title=Text(printable(title), "bold"), title_align="left", expand=False))
    else:
        width = max((len(label) for label, _ in cells), default=0)
        _write(stream, "\n".join([printable(title), *(f"  {label:<{width}}  {text}" for label, text in cells)]))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[str] = ()) -> None:
    """Print columns on standard error. Those whose heading is in `right` are aligned to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    if console := _terminal(sys.stderr):
        from rich import box
        from rich.table import Table
        from rich.text import Text

        grid = Table(box=box.ROUNDED)
        for heading in header:
            grid.add_column(heading, justify="right" if heading in right else "left", overflow="fold")
        for row in cells:
            grid.add_row(*(Text(cell, STYLES.get(cell, "")) for cell in row))
        console.print(grid)
    else:
        widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
        formats = [f"{'>' if heading in right else '<'}{width}" for heading, width in zip(header, widths, strict=True)]
        for line in [header, *cells]:
            _write(sys.stderr, "  ".join(map(format, line, formats)).rstrip())


@contextlib.contextmanager
def progress(quiet: bool = False, verbose: bool = False, steps: int | None = None) -> Iterator[Progress]:
    """Yield the callback that shows how the work goes. With `steps`, the bar fills as each STEP is reported."""
    console = None if quiet or verbose else _terminal(sys.stderr)
    if console is None:
        yield silent if quiet else _Lines(verbose)
        return
    with _bar(console, steps) as show:
        yield show


class _Lines:
    """One line for each step if verbose. Otherwise one when a stage first starts, and now and then in a long one."""

    def __init__(self, verbose: bool) -> None:
        self.verbose = verbose
        self.start = time.monotonic()
        self.last = self.start
        self.seen: set[str] = set()
        self.lock = threading.Lock()

    def __call__(self, stage: str, detail: str) -> None:
        now = time.monotonic()
        with self.lock:
            if self.verbose or stage == STEP or stage not in self.seen or now - self.last > SECONDS_BETWEEN_LINES:
                self.seen.add(stage)
                self.last = now
                _write(sys.stderr, printable(f"[{now - self.start:6.1f} s] {stage}: {detail}"))


@contextlib.contextmanager
def _bar(console: "Console", steps: int | None) -> Iterator[Progress]:
    from rich import progress as widgets
    from rich.table import Column

    bar = widgets.Progress(
        widgets.SpinnerColumn("line" if console.options.ascii_only else "dots"),
        widgets.TextColumn("{task.description:<9}", style="cyan", markup=False),
        widgets.BarColumn(bar_width=16),
        widgets.TimeElapsedColumn(),
        widgets.TextColumn("{task.fields[detail]}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
        console=console,
        transient=True,
        expand=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task("start", total=steps, detail="")

    def show(stage: str, detail: str) -> None:
        if steps is None and isinstance(detail, Fraction):
            bar.update(task, total=1.001, completed=detail.done)  # a full bar would stop its clock
        elif steps is None:
            bar.tasks[0].total = None
        bar.update(task, advance=stage == STEP, description=stage, detail=printable(detail))

    with bar:
        yield show
