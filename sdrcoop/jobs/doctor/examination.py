"""The checks, in their order: the file, the radios, listening, and only then transmitting."""

import tempfile
from collections.abc import Iterator
from typing import Any

from msgspec import structs

from sdrcoop.config import Testbed
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.session import Session
from sdrcoop.controller.sounding import offset_problem
from sdrcoop.errors import SdrcoopError
from sdrcoop.jobs.doctor import links, setup
from sdrcoop.jobs.doctor.band import search_band
from sdrcoop.jobs.doctor.bench import Bench
from sdrcoop.jobs.doctor.figures import measure_figures
from sdrcoop.jobs.doctor.finding import Finding
from sdrcoop.jobs.doctor.interference import listen, name_sources
from sdrcoop.jobs.doctor.report import Report
from sdrcoop.jobs.doctor.waterfall import check_rx_gains, check_tx_gains, predict
from sdrcoop.wire.bench import Diagnose, Diagnostics


def examine(testbed: Testbed, *, offline: bool = False, report: Report | None = None) -> Iterator[Finding]:
    """Check a testbed, and yield each finding as it is made.

    A note that says so comes before anything is transmitted. No node sends over its `tx_gain_db`.

    Args:
        testbed: The radios, and their limits.
        offline: Check only this host and the testbed's settings, and contact no radio.
        report: Is given the findings. With it, each radio's flaws are measured too, which takes longer.

    >>> from sdrcoop.config import NodeConfig, RadioConfig
    >>> testbed = Testbed(radio=RadioConfig(backend="sim", tx_gain_db=0), nodes=(NodeConfig(name="a"),))
    >>> [finding.level for finding in examine(testbed, offline=True)]
    ['fault']
    """
    if report:
        report.describe(testbed)
    # A doctor reports a fault, and does not wait for it to heal.
    testbed = structs.replace(testbed, control=structs.replace(testbed.control, rejoin_s=0.0))
    for finding in _findings(testbed, offline, report):
        if report:
            report.findings.append(finding)
        yield finding


def _findings(testbed: Testbed, offline: bool, report: Report | None) -> Iterator[Finding]:
    try:
        agents = Agents(testbed)
        findings = list(setup.on_paper(agents))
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
        yield Finding("note", f"About to transmit at {level}: short probes and tones from each node.")
    with agents:
        faults = agents.join(testbed.names, radio.frequency_hz)
        yield from (Finding("fault", str(fault)) for fault in faults.values())
        present = [name for name in testbed.names if name not in faults]
        yield from setup.radios(agents, present)
        if not present:
            return
        try:
            with tempfile.TemporaryDirectory() as folder, Journal(folder, "measure", None) as journal:
                bench = Bench(Session(agents, journal))
                bench.session.present = present
                for finding in _on_air(bench, report):
                    yield from bench.troubles()
                    yield finding
                yield from bench.troubles()
        except SdrcoopError as error:
            yield Finding("fault", str(error))


def _on_air(bench: Bench, report: Report | None) -> Iterator[Finding]:
    agents, radio, joined = bench.session.agents, bench.testbed.radio, list(bench.session.present)
    sections = report.sections if report else {}
    if report:
        sections["radios"] = _describe_radios(bench)

    heard = listen(bench)
    sections["interference"] = {name: own.sources for name, own in heard.items()}
    yield from (name_sources(name, own, radio.frequency_hz) for name, own in heard.items())
    yield from search_band(bench, heard, sections)

    sounding = bench.sound()
    yield from setup.shared_serials(agents, joined, sounding)
    if sounding is None or not sounding.names:
        return
    sections["links"] = sounding.links
    yield from links.crystals(sounding)
    if problem := offset_problem(sounding.links, radio.sample_rate_hz):
        yield Finding("fault", problem)
    waterfall = predict(bench.testbed, sounding)
    for levels in sounding.levels:
        yield from links.reception(sounding, levels, bench.testbed.radio_of(levels.node).rx_gain_db)
        yield from links.cancellation(bench, levels, waterfall.power_db)
    yield from check_rx_gains(bench, sounding)
    yield from check_tx_gains(bench, sounding, waterfall, sections)
    if report:
        measure_figures(bench, sounding, heard, sections.setdefault("figures", {}))


def _describe_radios(bench: Bench) -> dict[str, Any]:
    """One at a time, since radios that share a USB bus would lengthen each other's latencies."""
    agents, radios = bench.session.agents, {}
    for name in bench.able:
        answer = bench.ask({name: Diagnose()}, Diagnostics).get(name)
        radios[name] = {
            "agent_version": agents.versions[name],
            "info": agents.configured[name].info,
            "diagnostics": answer and answer.facts,
        }
    return radios
