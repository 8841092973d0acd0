"""Checks of the testbed file, this host, and what each radio says that it is."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from sdrcoop.controller.agents import Agents
from sdrcoop.errors import SdrcoopError
from sdrcoop.jobs.doctor.finding import Finding, listed
from sdrcoop.radio.pluto import check_libiio, check_uri, overlapping_subnets
from sdrcoop.results import Sounding

_ONE_CRYSTAL_HZ = 20.0
"""A radio that hears itself measures a carrier offset under this."""


def _try(check: Callable[[], object], about: str = "") -> Iterator[Finding]:
    try:
        check()
    except SdrcoopError as error:
        yield Finding("fault", f"{about}{error}")


def _shared(values: Mapping[str, object]) -> list[list[str]]:
    """For each value that several nodes have, their names."""
    owners = defaultdict(list)
    for name, value in values.items():
        if value:
            owners[value].append(name)
    return [names for names in owners.values() if len(names) > 1]


def on_paper(agents: Agents) -> Iterator[Finding]:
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
    subnets = list(overlapping_subnets(testbed))
    for names in _shared({node.name: node.serial for node in testbed.nodes}):
        places = {(node.agent, node.uri) for node in map(testbed.node, names) if node.uri or node.agent}
        if len(places) == len(names) and not any(len({*names} & {*group}) > 1 for group in subnets):
            yield Finding(
                "warning", f"{listed(names)} have the same `serial`, so it cannot show swapped cables."
            )
        else:
            remedy = "Give each its own radio's, or a `uri` on a subnet of its own."
            yield Finding("fault", f"{listed(names)} have the same `serial`. {remedy}")
    for group in subnets:
        yield Finding(
            "warning",
            f"{listed(group)} share a subnet, and over USB only one can be reached. "
            "`sdrcoop firmware` gives each its own.",
        )


def radios(agents: Agents, present: list[str]) -> Iterator[Finding]:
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
    if len({info.firmware for info in infos.values()}) > 1:
        yield Finding("warning", "The radios' firmware differs. Put the same version on all of them.")
    if len({agents.versions[name] for name in present}) > 1:
        yield Finding("warning", "The agents run different versions of sdrcoop. Install the same on all.")


def shared_serials(agents: Agents, present: list[str], sounding: Sounding | None) -> Iterator[Finding]:
    """A Pluto has one owner, so two that are open are two radios. So are two whose carriers differ."""
    for names in _shared({name: agents.configured[name].info.serial for name in present}):
        links = [link for link in (sounding.links if sounding else ()) if {link.tx, link.rx} <= {*names}]
        offsets_hz = [abs(link.cfo_hz) for link in links if link.cfo_hz is not None]
        if agents.testbed.radio.backend == "pluto" or min(offsets_hz, default=0.0) > _ONE_CRYSTAL_HZ:
            yield Finding(
                "warning",
                f"{listed(names)} are different radios that report the same serial, as radios with Tezuka "
                "firmware may. sdrcoop tells radios apart by their serials, so give each its own.",
            )
        else:
            yield Finding(
                "fault", f"{listed(names)} report the same serial. Check that each has its own address."
            )
