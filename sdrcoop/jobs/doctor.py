"""Checking a testbed, from the host's libraries to each radio's self-cancellation."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

from msgspec import structs

from sdrcoop.config import Testbed
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.power import HARMFUL_RISE_DB, noise_rise_db
from sdrcoop.controller.schemes import WATERFALL_DB
from sdrcoop.controller.session import Session
from sdrcoop.controller.sounding import offset_problem, sound
from sdrcoop.errors import SdrcoopError
from sdrcoop.radio.pluto import check_libiio, check_uri, overlapping_subnets
from sdrcoop.results import NodeLevels, Sounding

_CRYSTAL_PPM = 50.0
"""Two Plutos within their specification differ by this much at most."""


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "note", "warning", "fault"]
    text: str


def examine(testbed: Testbed, *, offline: bool = False) -> Iterator[Finding]:
    """Findings as they are made. The note that says so comes before anything is transmitted."""
    # A doctor reports a fault, and does not wait for it to heal.
    testbed = structs.replace(testbed, control=structs.replace(testbed.control, rejoin_s=0.0))
    try:
        agents = Agents(testbed)
        findings = list(_on_paper(agents))
    except SdrcoopError as error:
        findings = [Finding("fault", str(error))]
    yield from findings
    if offline or any(finding.level == "fault" for finding in findings):
        return
    radio = testbed.radio
    if radio.backend == "sim":
        yield Finding("note", "These radios are simulated, so nothing goes on the air.")
    else:
        level = f"{radio.frequency_hz / 1e6:g} MHz, at a TX gain of {radio.tx_gain_db:g} dB"
        yield Finding("note", f"About to transmit at {level}: a short probe from each node.")
    with agents:
        faults = agents.join(testbed.names, radio.frequency_hz)
        yield from (Finding("fault", str(fault)) for fault in faults.values())
        present = [name for name in testbed.names if name not in faults]
        yield from _radios(agents, present)
        if present:
            yield from _on_air(agents, present)


def _try(check: Callable[[], object], about: str = "") -> Iterator[Finding]:
    try:
        check()
    except SdrcoopError as error:
        yield Finding("fault", f"{about}{error}")


def _shared(values: Mapping[str, object]) -> list[str]:
    """For each value that several nodes have, their names."""
    owners = defaultdict(list)
    for name, value in values.items():
        if value:
            owners[value].append(repr(name))
    return [" and ".join(names) for names in owners.values() if len(names) > 1]


def _on_paper(agents: Agents) -> Iterator[Finding]:
    testbed = agents.testbed
    for frequency_hz in {testbed.radio.frequency_hz, *testbed.sounding.frequencies_hz}:
        yield from _try(partial(agents.settings_of, testbed.names[0], frequency_hz))
    if testbed.radio.backend != "pluto":
        return
    if not all(node.agent for node in testbed.nodes):
        missing = list(_try(check_libiio))
        yield from missing or [Finding("ok", f"libiio {check_libiio()} is installed.")]
    for node in testbed.nodes:
        if node.uri is not None:
            yield from _try(partial(check_uri, node.uri), f"node {node.name!r}: ")
    for names in _shared({node.name: node.serial for node in testbed.nodes}):
        yield Finding("fault", f"nodes {names} have the same `serial`. Give each its own radio's.")
    for group in overlapping_subnets(testbed):
        yield Finding(
            "warning",
            f"nodes {' and '.join(map(repr, group))} share a subnet, and over USB only one can be reached. "
            "`sdrcoop firmware` gives each its own.",
        )


def _radios(agents: Agents, present: list[str]) -> Iterator[Finding]:
    infos = {name: agents.configured[name].info for name in present}
    for name, info in infos.items():
        low, high = info.frequency_hz
        yield Finding(
            "ok",
            f"node {name!r}: {info.kind} radio, {info.model}, serial {info.serial}, firmware "
            f"{info.firmware or 'none'}, tunes {low / 1e6:g} to {high / 1e6:g} MHz.",
        )
        for frequency_hz in agents.testbed.sounding.frequencies_hz:
            if not low <= frequency_hz <= high:
                remedy = "Drop it from frequencies_hz, or see `sdrcoop firmware --ad9364`."
                yield Finding("fault", f"node {name!r} cannot tune to {frequency_hz / 1e6:g} MHz. {remedy}")
    for names in _shared({name: info.serial for name, info in infos.items()}):
        yield Finding("fault", f"nodes {names} report the same serial. Check that each has its own address.")
    if len({info.firmware for info in infos.values()}) > 1:
        yield Finding("warning", "The radios' firmware differs. Put the same version on all of them.")
    if len({agents.versions[name] for name in present}) > 1:
        yield Finding("warning", "The agents run different versions of sdrcoop. Install the same on all.")


def _on_air(agents: Agents, present: list[str]) -> Iterator[Finding]:
    try:
        with tempfile.TemporaryDirectory() as folder, Journal(folder, "measure", None) as journal:
            session = Session(agents, journal)
            session.present = list(present)
            sounding = sound(session, "check")
    except SdrcoopError as error:
        yield Finding("fault", str(error))
        return
    for name in present:
        if name not in sounding.names:
            yield Finding(
                "fault", f"node {name!r} failed while it was measured. Check its USB cable and power."
            )
    yield from _crystals(sounding)
    if problem := offset_problem(sounding.links, agents.testbed.radio.sample_rate_hz):
        yield Finding("fault", problem)
    for levels in sounding.levels:
        yield from _reception(sounding, levels, agents.testbed.radio_of(levels.node).rx_gain_db)


def _crystals(sounding: Sounding) -> Iterator[Finding]:
    offsets = [(abs(link.cfo_hz), link.tx, link.rx) for link in sounding.links if link.cfo_hz is not None]
    if offsets and sounding.frequency_hz:
        cfo_hz, tx, rx = max(offsets)
        ppm = cfo_hz / sounding.frequency_hz * 1e6
        text = f"The crystals of {tx!r} and {rx!r} differ most, by {ppm:.1f} ppm ({cfo_hz / 1e3:.1f} kHz)."
        if ppm > _CRYSTAL_PPM:
            yield Finding("warning", f"{text} Set xo_correction with `sdrcoop firmware --sounding`.")
        else:
            yield Finding("ok", text)


def _reception(sounding: Sounding, levels: NodeLevels, rx_gain_db: float) -> Iterator[Finding]:
    node = f"node {levels.node!r}"
    heard = [link for link in sounding.links if link.rx == levels.node and link.snr_db is not None]
    if len(sounding.names) > 1:
        if not heard:
            yield Finding("fault", f"{node} hears no other node. Check its RX antenna, or raise tx_gain_db.")
        if not any(link.tx == levels.node and link.snr_db is not None for link in sounding.links):
            yield Finding(
                "fault", f"{node} is heard by no other node. Check its TX antenna, or raise tx_gain_db."
            )
    if backoff_db := max([levels.self_backoff_db, *(link.backoff_db for link in heard)]):
        yield Finding(
            "warning",
            f"{node} clips at rx_gain_db = {rx_gain_db:g}, so captures are taken twice. "
            f"Set it to {rx_gain_db - backoff_db:g}, or lower tx_gain_db.",
        )
    else:
        yield Finding("ok", f"{node} does not clip, and its noise is {levels.noise_dbfs:.1f} dBFS.")
    if levels.self_snr_db is None:
        yield Finding("ok", f'{node} does not hear itself: duplex = "full" suits it.')
        return
    text = (
        f"{node} hears itself {levels.self_snr_db:.1f} dB over its noise, and cancels that to a noise rise "
        f"of {levels.self_noise_rise_db:.1f} dB."
    )
    # Judged where every node's strongest link carries the default code.
    strongest: dict[str, float] = {}
    for link in sounding.links:
        if link.snr_db is not None:
            strongest[link.rx] = max(link.snr_db, strongest.get(link.rx, link.snr_db))
    power_db = WATERFALL_DB - min(strongest.values(), default=WATERFALL_DB)
    rise_db = noise_rise_db(levels, power_db)
    text += f" At power_db = {power_db:.0f} the rise is {rise_db:.1f} dB"
    if rise_db > HARMFUL_RISE_DB:
        yield Finding("warning", f'{text}: isolate its antennas, or set duplex = "muted".')
    else:
        yield Finding("ok", f'{text}: duplex = "full" suits it.')
