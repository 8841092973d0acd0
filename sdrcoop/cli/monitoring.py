"""`monitor`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def monitor(
    path: Annotated[Path, Argument(metavar="TESTBED_OR_RUN", help="A testbed file, or a run folder.")],
    port: Annotated[int, Option(min=0, max=65535, help="Serve at this port; 0 takes a free one.")] = 0,
) -> None:
    """Serve a live page of a bench or a run, until Ctrl-C. It transmits only when you say so."""
    from sdrcoop.config import load_testbed
    from sdrcoop.monitor.bench import BenchSource
    from sdrcoop.monitor.run import RunSource
    from sdrcoop.monitor.server import Server
    from sdrcoop.results.schema import DATABASE

    path = path.parent if path.name == DATABASE else path
    source = RunSource(path) if path.is_dir() else BenchSource(load_testbed(path), path.name)
    permit = source.permit if isinstance(source, BenchSource) else None
    with contextlib.suppress(KeyboardInterrupt), Server(source, permit, port) as server, source:
        print(server.url, flush=True)
        about = "Nothing is sent until you press Transmit." if permit else "The run is only read."
        print(f"Open that address in a browser. {about} Ctrl-C ends this.", file=sys.stderr)
        while True:
            source.step()
