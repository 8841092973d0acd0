"""A testbed's worth of virtual Plutos, with faults to order."""

import hashlib
import json
import math
import os
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import msgspec
import numpy as np
from msgspec import structs

from sdrcoop.arrays import Floats
from sdrcoop.config.testbed import NodeConfig, Testbed
from sdrcoop.errors import InputError, RadioError
from sdrcoop.radio.model.emission import Emission
from sdrcoop.radio.model.measured import Measured
from sdrcoop.radio.model.medium import Medium
from sdrcoop.radio.model.resample import Waveform
from sdrcoop.radio.protocol import RadioSettings
from sdrcoop.radio.virtual.board import FAULTS, Board
from sdrcoop.radio.virtual.bus import Bus
from sdrcoop.radio.virtual.firmware import NEWEST, Firmware
from sdrcoop.radio.virtual.live_air import LiveAir
from sdrcoop.radio.virtual.server import Server

MAX_DRIFT_PPM = 1000


class Emulator:
    """One virtual Pluto for each node of `testbed`, in the air that its `[sim]` table describes.

    They serve on loopback from construction until `close`. Like real ones they boot with the TX LO on,
    and ask no client for a password.

    Args:
        testbed: The nodes and their air.
        first_port: Serve at this port and upward. 0 takes free ports.
        firmware: "v0.31" to "v0.33" for the old behaviour of iiod, or "v0.34" to "v0.39" for the new.
        buses: How many USB buses there are. The radios are dealt onto them in turn, in the testbed's order,
            and those on one bus share its 5.3 MS/s.
        fpga_filters: False leaves out the FPGA's filters of factor 8, as some third-party firmware does.
        measured: Known taps, crystals, noise levels and interferers, as `Air` takes them.

    Attributes:
        names: The nodes' names.
        testbed: The same testbed, on the "pluto" backend and at these radios' addresses.

    Raises:
        InputError: There is no such firmware, or no bus.
        RadioError: A port is taken.

    >>> from sdrcoop.examples import demo_testbed
    >>> with Emulator(demo_testbed(), firmware="v0.32", buses=2) as emulator:
    ...     emulator.unplug("4")
    ...     emulator.radiating(), emulator.bus_busy_s()
    (('1', '2', '3'), (0.0, 0.0))
    """

    def __init__(
        self,
        testbed: Testbed,
        *,
        first_port: int = 0,
        firmware: str = NEWEST,
        buses: int = 1,
        fpga_filters: bool = True,
        measured: Measured | None = None,
    ) -> None:
        installed = Firmware.named(firmware, fpga_filters)
        if not isinstance(buses, int) or buses < 1:
            raise InputError(f"buses must be a whole number from 1 up, not {buses!r}.")
        self._medium = medium = Medium(testbed, measured)
        self.names = medium.names
        _compile_kernels(medium)
        self._air = LiveAir(medium)
        self._buses = [Bus() for _ in self.names[:buses]]
        self._servers: list[Server] = []
        nodes = []
        for index, name in enumerate(self.names):
            node = testbed.node(name) if name in testbed.names else NodeConfig(name=name)
            serial = node.serial or hashlib.sha256(f"{testbed.sim.seed} {index}".encode()).hexdigest()[:34]
            port = first_port and first_port + index
            board = Board(self._air, index, testbed, serial, installed, self._buses[index % buses])
            try:
                self._servers.append(Server(board, port))
                self._servers[-1].plug()
            except (OSError, OverflowError) as error:
                self.close()
                raise RadioError(f"cannot serve on port {port} ({error}). Choose another.") from None
            nodes.append(structs.replace(node, uri="ip:{}:{}".format(*self._servers[-1].address)))
        radio = structs.replace(testbed.radio, backend="pluto")
        self.testbed = structs.replace(testbed, radio=radio, nodes=tuple(nodes))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        """Cut every radio's power, and free the ports."""
        for server in self._servers:
            server.close()

    def write_testbed(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save `self.testbed` as TOML. A file that exists raises `InputError`, unless `overwrite` is set."""
        try:
            with Path(path).open("w" if overwrite else "x", encoding="utf-8") as file:
                file.write(_toml(self.testbed))
        except FileExistsError:
            raise InputError(
                f"{path} already exists. Name another file, or overwrite it with --force."
            ) from None
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}.") from None

    def _server(self, name: str) -> Server:
        return self._servers[self._medium.index(name)]

    def radiating(self) -> tuple[str, ...]:
        """The nodes that send anything at all, if only their LO's leakage."""
        return tuple(name for name in self.names if self._server(name).board.radiating)

    def peak_tx_gain_db(self, name: str) -> float:
        """The highest TX gain at which the node has radiated since this was last asked, or -inf."""
        board = self._server(name).board
        with board.lock:
            peak_db, board.peak_tx_gain_db = board.peak_tx_gain_db, -math.inf
            board.refresh()
        return peak_db

    def round_trips(self, name: str) -> int:
        """How many commands the node has been sent."""
        return self._server(name).commands

    def bus_busy_s(self) -> tuple[float, ...]:
        """For each bus, the seconds that it has spent carrying samples since the emulator started.

        The difference of two readings, over the time between them, is the share of it that the bus was busy.
        """
        return tuple(bus.busy_s(self._air.now_s()) for bus in self._buses)

    @property
    def snr_db(self) -> Floats:
        """The true SNRs, as `Air.snr_db` has them. An untuned radio counts as on the testbed's carrier."""
        chips = (server.board.chip for server in self._servers)
        return self._medium.snr_db(chip.tx_lo_hz if chip.tuned else None for chip in chips)

    def cfo_hz(self, tx: str, rx: str) -> float:
        """The sender's carrier less the receiver's, just now, when both are set to the sender's frequency."""
        chip = self._server(tx).board.chip
        sender, receiver = self._medium.index(tx), self._medium.index(rx)
        return self._medium.cfo_hz(sender, receiver, chip.tx_lo_hz if chip.tuned else None, self._air.now_s())

    def set_link(self, tx: str, rx: str, snr_db: float) -> None:
        """Restate one directed link's SNR. -inf cuts it."""
        self._medium.set_link(tx, rx, snr_db)

    def unplug(self, name: str) -> None:
        """Cut the radio's power: it stops sending, drops its connections and refuses new ones."""
        self._server(name).unplug()

    def replug(self, name: str) -> None:
        """Boot the radio afresh at the same address, with its LO on."""
        self.unplug(name)
        self._server(name).plug()

    def freeze(self, name: str) -> None:
        """Stop answering. Whatever is on the air stays on."""
        if self._server(name).plugged:
            self._server(name).awake.clear()

    def thaw(self, name: str) -> None:
        """Answer again, starting with the commands that have been waiting."""
        self._server(name).awake.set()

    def overflow(self, name: str, blocks: int = 1) -> None:
        """Lose samples from the middle of each of the next `blocks` blocks that are read, and flag it."""
        if blocks < 0:
            raise InputError(f"the number of blocks cannot be {blocks}.")
        self._server(name).board.overflows_due = blocks

    def inject(self, name: str, fault: str, on: bool = True) -> None:
        """Give the radio a lasting fault, or take it away. A replug does not clear it.

        Args:
            name: The node.
            fault: With "gain-reset", a change of sample rate puts the TX gain at -10 dB. With
                "failed-calibration", TX calibration reports success but nulls nothing. With "slow-lock",
                the TX LO sends nothing for its first 50 ms.
            on: False takes the fault away.
        """
        if fault not in FAULTS:
            raise InputError(f"there is no fault {fault!r}. Choose from {', '.join(FAULTS)}.")
        faults = self._server(name).board.faults
        (faults.add if on else faults.discard)(fault)

    def drift(self, name: str, ppm_per_minute: float | None = None, step_ppm: float = 0.0) -> None:
        """Make the crystal drift at that rate from now on, or jump, or both."""
        if not (abs(step_ppm) <= MAX_DRIFT_PPM and abs(ppm_per_minute or 0) <= MAX_DRIFT_PPM):
            raise InputError(f"a drift and a step must be within ±{MAX_DRIFT_PPM} ppm.")
        board = self._server(name).board
        with board.lock:
            board.pull_crystal(step_ppm, ppm_per_minute)


def _compile_kernels(medium: Medium) -> None:
    """Compiling during the first capture would look like a frozen radio."""
    settings = RadioSettings(915e6, 2e6, 0, 0)
    emission = Emission(0, Waveform(np.zeros(1, np.complex64)), settings, 0, 0)
    medium.receive(0, settings, 0, 16, [emission], medium.radio_rng(0))


def _toml(testbed: Testbed) -> str:
    def table(header: str, values: dict[str, Any]) -> str:
        # JSON's strings, numbers and arrays are TOML's too.
        pairs = (f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in values.items() if v is not None)
        return "\n".join([header, *pairs, ""])

    tables = ["# Virtual Plutos. These addresses last only as long as the emulator that wrote them.\n"]
    for name, value in msgspec.to_builtins(testbed).items():
        if isinstance(value, dict):
            tables.append(table(f"[{name}]", value))
        else:
            tables += [table(f"[[{name}]]", item) for item in value]
    return "\n".join(tables)
