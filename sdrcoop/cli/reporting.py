"""`report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="A run folder, or several to overlay.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="By default the run's folder, or for several, overlay/ in the first."),
    ] = None,
    bare: Annotated[
        bool, Option("--bare", help="Also write the figures without banners and captions, in figures/bare/.")
    ] = False,
) -> None:
    """Redraw a run's report and figures, or overlay several runs."""
    from sdrcoop.report import write_report

    print(f"Report: {write_report(*folders, out=out, bare=bare)}")
