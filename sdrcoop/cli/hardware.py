"""`emulate` and `firmware`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def emulate(
    testbed: Annotated[Path, Argument(help="A testbed with positions or a gain file.")],
    out: Annotated[Path, Option(help="Where to write a testbed that points at the radios.")] = Path(
        "virtual-testbed.toml"
    ),
    force: Annotated[bool, Option("--force", help="Overwrite that file.")] = False,
    first_port: Annotated[
        int, Option(min=0, max=65535, help="Serve at this port and upward; 0 takes free ones.")
    ] = 0,
    keep_agents: Annotated[
        bool, Option("--keep-agents", help="Leave the nodes' `agent` addresses in that file.")
    ] = False,
    firmware: Annotated[
        str, Option(metavar="VERSION", help="v0.31 to v0.33 have the old iiod, and v0.34 to v0.39 the new.")
    ] = "v0.39",
    buses: Annotated[int, Option(min=1, help="Deal the radios onto this many USB buses, in turn.")] = 1,
    fpga_filters: Annotated[bool, Option(help="Whether the FPGA has its filters of factor 8.")] = True,
) -> None:
    """Serve one virtual Pluto a node on loopback, until Ctrl-C. Faults can be ordered on stdin."""
    from sdrcoop.config import load_testbed
    from sdrcoop.radio.virtual import Emulator, console

    loaded = load_testbed(testbed)
    with Emulator(
        loaded if keep_agents else console.without_agents(loaded),
        first_port=first_port,
        firmware=firmware,
        buses=buses,
        fpga_filters=fpga_filters,
    ) as emulator:
        emulator.write_testbed(out, overwrite=force)
        print(f"Serving {len(emulator.names)} virtual Plutos, as {out}. Ctrl-C stops them.", file=sys.stderr)
        print(f"Commands: {console.USAGE}", file=sys.stderr)
        with contextlib.suppress(KeyboardInterrupt):
            console.serve(emulator, sys.stdin)


def firmware(
    testbed: Annotated[Path, Argument(help="The testbed whose Plutos are to be set up.")],
    out: Annotated[Path, Option(help="The folder to write.")] = Path("pluto-settings"),
    existing: Annotated[
        list[str] | None,
        Option(
            metavar="NODE=FILE", help="That Pluto's own config.txt, whose values are kept. Repeat for more."
        ),
    ] = None,
    sounding: Annotated[
        Path | None, Option(help="A sounding's gains.csv, from which to set each xo_correction.")
    ] = None,
    reference: Annotated[
        str | None, Option(metavar="NODE", help="Tune the other crystals to this one, and not to their mean.")
    ] = None,
    xo_in_force: Annotated[
        list[str] | None,
        Option(metavar="NODE=HZ", help="Its xo_correction during the sounding. Repeat for more."),
    ] = None,
    read_radios: Annotated[
        bool, Option("--read-radios", help="Ask each radio for its xo_correction. Nothing is transmitted.")
    ] = False,
    ad9364: Annotated[bool, Option("--ad9364", help="Also write the lines for 70 MHz to 6 GHz.")] = False,
    external_clock_hz: Annotated[
        float | None, Option(help="Also write the lines for an external clock of this frequency.")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Write into a folder that is in use, keeping its config.txt values.")
    ] = False,
) -> None:
    """Write each Pluto's config.txt and boot settings, and udev rules for its host."""
    from sdrcoop.config import load_testbed
    from sdrcoop.firmware import FirmwareOptions, by_node, write_firmware

    loaded = load_testbed(testbed)
    options = FirmwareOptions(
        existing=by_node(loaded, existing or (), Path),
        sounding=sounding,
        reference=reference,
        xo_in_force_hz=by_node(loaded, xo_in_force or (), float),
        read_radios=read_radios,
        ad9364=ad9364,
        external_clock_hz=external_clock_hz,
    )
    print(write_firmware(loaded, out, options, overwrite=force), end="")
