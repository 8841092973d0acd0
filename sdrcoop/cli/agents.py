"""`agent`, `keys` and `doctor`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option


def agent(
    testbed: Annotated[Path, Argument(help="This host's testbed file. Its limits hold, whatever is asked.")],
    node: Annotated[str, Option(metavar="NAME", help="The node whose radio is on this host.")],
    bind: Annotated[
        str, Option(metavar="ADDRESS", help="Any but a loopback address needs --key and --allow.")
    ] = "tcp://127.0.0.1:5710",
    key: Annotated[Path | None, Option(metavar="FILE", help="This agent's .key_secret file.")] = None,
    allow: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A controller's public .key file. Repeat for more.")
    ] = None,
) -> None:
    """Serve one node's radio to a controller, until stopped."""
    from sdrcoop.agent.service import make_agent, serve_until_signalled
    from sdrcoop.config import load_testbed

    serve_until_signalled(
        make_agent(load_testbed(testbed), node, bind, key=key, allow=allow or ()),
        lambda address: print(f"Serving node {node!r} on {address}", file=sys.stderr, flush=True),
    )


def keys(
    names: Annotated[
        list[str], Argument(metavar="NAME...", help="One for the controller, and one for each agent.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write them.")] = Path("keys"),
) -> None:
    """Make CURVE key pairs. Hand out NAME.key; keep NAME.key_secret on its own host."""
    from sdrcoop.wire.keys import make_keys

    for name in names:
        print(*make_keys(out, name), sep="\n")


def doctor(
    testbed: Annotated[Path, Argument(help="The testbed file.")],
    offline: Annotated[
        bool, Option("--offline", help="Check only this host and the file. No radio is contacted.")
    ] = False,
    report: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also measure each radio's flaws, and write one JSON file to send us."),
    ] = None,
) -> None:
    """Check the installation, agents and radios, and name the remedy for each fault. It transmits briefly."""
    from sdrcoop.config import load_testbed
    from sdrcoop.jobs.doctor import Report, examine

    levels = []
    with nullcontext() if report is None else Report(report, testbed) as gathered:
        for finding in examine(load_testbed(testbed), offline=offline, report=gathered):
            levels.append(finding.level)
            print(f"{finding.level:8}{finding.text}", flush=True)
    if report is not None:
        print(f"The report is in {report}.")
    faults, warnings = levels.count("fault"), levels.count("warning")
    if warnings:
        print(f"{warnings} warning(s).")
    print(f"{faults} fault(s)." if faults else "No fault found.")
    raise Exit(1 if faults else 0)
