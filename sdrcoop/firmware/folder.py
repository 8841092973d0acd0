"""Writes the folder of settings. Its subfolders are numbered, so that no node's name becomes a path."""

import hashlib
import re
from contextlib import closing
from pathlib import Path

from sdrcoop.config import Testbed
from sdrcoop.errors import InputError, NodeError, RadioError
from sdrcoop.firmware import scripts
from sdrcoop.firmware.config_txt import Config, factory_config, format_config, read_config
from sdrcoop.firmware.crystals import crystal_errors_ppm
from sdrcoop.firmware.network import assign_addresses, assign_hostnames, usb_address
from sdrcoop.firmware.options import FirmwareOptions, check_clock
from sdrcoop.radio.pluto import PlutoRadio
from sdrcoop.radio.pluto.address import agent_host
from sdrcoop.textfile import read_text


def write_firmware(
    testbed: Testbed, out: Path, options: FirmwareOptions | None = None, *, overwrite: bool = False
) -> str:
    """Write each node's `config.txt`, the udev rules and any boot settings.

    Nothing is written unless all of it can be worked out. No radio is changed.

    Args:
        testbed: The nodes, whose order numbers the subfolders.
        out: The folder to write.
        options: Existing files, crystal corrections and boot settings.
        overwrite: Update a folder that was written for the same nodes, keeping its values.

    Returns:
        The summary, which is also saved as README.txt. It warns of settings that a radio would lose.

    Raises:
        InputError: The folder is in use, or an option or a file is wrong.

    >>> import tempfile
    >>> from sdrcoop.examples import demo_testbed
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_firmware(demo_testbed(), Path(folder)).splitlines()[2].split()[:2]
    ['pluto-2/config.txt', 'ip:192.168.3.1']
    """
    options = options or FirmwareOptions()
    options.check(testbed)
    if out.exists() and not (out.is_dir() and (overwrite or not any(out.iterdir()))):
        raise InputError(f"{out} is in use. Name another folder with --out, or update this one with --force.")
    places = {name: f"pluto-{number}/config.txt" for number, name in enumerate(testbed.names, 1)}
    sources = {name: out / place for name, place in places.items() if (out / place).is_file()}
    for name in sources.keys() - options.existing.keys():
        if _owner_note(name) not in read_text(sources[name]):
            raise InputError(
                f"{sources[name]} was not written for node {name!r}, so its values may be another radio's. "
                "Name a new folder with --out, and give each node's file with --existing."
            )
    sources |= options.existing
    configs = {name: read_config(sources[name]) if name in sources else factory_config() for name in places}

    assign_addresses(testbed, configs)
    assign_hostnames(configs)
    remarks, notes = _set_crystals(testbed, configs, sources, options)

    files = {}
    for name, config in configs.items():
        earlier = re.findall(r"Sounding: [0-9a-f]{12}", read_text(sources[name])) if name in sources else []
        files[places[name]] = format_config(config, (_owner_note(name), *(notes or earlier)))
    files[scripts.UDEV_FILE] = scripts.UDEV_RULES
    if options.ad9364:
        files["ad9364.sh"] = scripts.AD9364
    if options.external_clock_hz is not None:
        files["external-clock.sh"] = scripts.external_clock(options.external_clock_hz)
    if fresh := [repr(name) for name in places if name not in sources]:
        remarks.append(
            f"Warning: no existing config.txt was given for {', '.join(fresh)}.\n"
            "Copying the new one blanks the radio's Wi-Fi settings and xo_correction, and the extra keys of\n"
            "other firmware, such as Tezuka. It also resets usb_ethernet_mode to rndis, which macOS\n"
            "cannot use. To keep them, use --existing NODE=FILE.\n"
            "Radios with Tezuka firmware may share one serial, so name each by its uri."
        )
    files["README.txt"] = summary = _summary(testbed, configs, places, remarks)
    _save(out, files)
    return summary


def _fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _owner_note(name: str) -> str:
    return f"Node: {_fingerprint(name)}"


def _set_crystals(
    testbed: Testbed, configs: dict[str, Config], sources: dict[str, Path], options: FirmwareOptions
) -> tuple[list[str], tuple[str, ...]]:
    """Set each `xo_correction`. Return remarks for the summary, and notes for each file."""
    if options.external_clock_hz is not None:
        for config in configs.values():
            config["SYSTEM"]["xo_correction"] = ""
        return ["xo_correction is blank, since it would override the external clock's frequency."], ()
    if options.sounding is None:
        return [], ()
    errors_ppm = crystal_errors_ppm(options.sounding, testbed.names, options.reference)
    note = f"Sounding: {_fingerprint(read_text(options.sounding))}"
    for name, config in configs.items():
        if name in options.xo_in_force_hz:
            in_force_hz = options.xo_in_force_hz[name]
        elif options.read_radios and not agent_host(testbed.node(name)):
            in_force_hz = _ask_radio(testbed, name)
        else:
            applied = name in sources and note in read_text(sources[name])
            in_force_hz = _stored_hz(name, config["SYSTEM"]["xo_correction"], applied)
        check_clock(f"the xo_correction in force on node {name!r}", in_force_hz)
        # The setting is the crystal's true frequency: one that ran fast is faster than the radio believed.
        config["SYSTEM"]["xo_correction"] = str(round(in_force_hz * (1 + errors_ppm[name] * 1e-6)))
    reference = f"node {options.reference!r}" if options.reference else "the mean of these radios"
    errors = ", ".join(f"{name!r} {round(error, 2) + 0:+.2f}" for name, error in errors_ppm.items())
    return [
        f"xo_correction tunes each crystal to {reference}, and not to an absolute standard.\n"
        f"Errors against that, in ppm: {errors}.\n"
        "Once the radios have these files, this sounding is spent: sound again before correcting again."
    ], (note,)


def _stored_hz(name: str, stored: str, applied: bool) -> float:
    if stored.isdigit() and not applied:
        return float(stored)
    why = (
        "its config.txt has already been corrected with this sounding"
        if applied
        else "with none in its config.txt, a Pluto uses the factory's measurement, which is not 40 MHz"
    )
    raise InputError(
        f"the xo_correction that node {name!r} had during the sounding is not known: {why}. Add "
        "--read-radios (for radios on this computer), or --xo-in-force NODE=HZ with what "
        "`iio_attr -u URI -d ad9361-phy xo_correction` printed then."
    )


def _ask_radio(testbed: Testbed, name: str) -> int:
    try:
        with closing(PlutoRadio(testbed.node(name), testbed.radio_of(name))) as radio:
            return radio.xo_correction_hz()
    except RadioError as error:
        raise NodeError(name, str(error)) from None


def _summary(testbed: Testbed, configs: dict[str, Config], places: dict[str, str], remarks: list[str]) -> str:
    rows, moves = [("file", "uri", "hostname", "xo_correction", "node")], []
    for node in testbed.nodes:
        config = configs[node.name]
        address, xo = config["NETWORK"]["ipaddr"], config["SYSTEM"]["xo_correction"]
        rows.append((places[node.name], f"ip:{address}", config["NETWORK"]["hostname"], xo or "-", node.name))
        if (given := usb_address(node, config)) and str(given) != address:
            moves.append(f'Node {node.name!r} shared a subnet. In the testbed, set its uri = "ip:{address}".')
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    steps = (
        "With one Pluto plugged in at a time, copy its config.txt onto its USB drive and eject the drive.\n"
        "When SUCCESS_ENV_UPDATE appears there, replug it. Each other file says at its top where it goes."
    )
    return "\n\n".join([table, *moves, *remarks, steps]) + "\n"


def _save(out: Path, files: dict[str, str]) -> None:
    try:
        for place, text in files.items():
            (out / place).parent.mkdir(parents=True, exist_ok=True)
            if place.endswith("config.txt"):
                (out / place).touch(0o600)  # it may hold a Wi-Fi password
            (out / place).write_bytes(text.encode())
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}.") from None
