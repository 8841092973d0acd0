"""The network that a simulated testbed states."""

import dataclasses

import numpy as np

from sdrcoop.config.like import read_original
from sdrcoop.config.links import LinkKeys
from sdrcoop.config.testbed import Testbed
from sdrcoop.errors import InputError
from sdrcoop.names import suggest
from sdrcoop.routing import GainFileOptions, Network
from sdrcoop.routing.gainfiles import read_gains_at

_OPTIONS = {field.name for field in dataclasses.fields(GainFileOptions)}


def sim_network(testbed: Testbed) -> Network:
    """The SNRs that a testbed states, in the order of its nodes.

    Of a gain file with several frequencies, the testbed's own is used.

    Args:
        testbed: A testbed whose `[sim]` has `gains` or `like`, or whose nodes each have a `position_m`.

    Returns:
        The network, with linear SNRs.

    Raises:
        InputError: The gain file or the run folder cannot be read or lacks a node, or a node has no position.

    >>> from sdrcoop.config import NodeConfig, RadioConfig
    >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(2,))
    >>> sim_network(Testbed(radio=RadioConfig(backend="sim"), nodes=nodes)).snr.tolist()
    [[0.0, 25.0], [25.0, 0.0]]
    """
    sim = testbed.sim
    if (source := sim.gains if sim.like is None else sim.like) is not None:
        network = read_sim_gains(testbed) if sim.like is None else _mean_links(testbed, sim.like)
        for name in testbed.names:
            if name not in network.names:
                raise InputError(f"the node {name!r} is not in {source}. {suggest(name, network.names)}")
        return network.subset(testbed.names) if testbed.nodes else network
    positions = []
    for node in testbed.nodes:
        if node.position_m is None:
            raise InputError(
                f"the simulated node {node.name!r} needs a `position_m`, or [sim] needs `gains` or `like`."
            )
        positions.append((*node.position_m, 0.0, 0.0)[:3])
    return Network.from_positions(testbed.names, positions, sim.path_loss_exponent, sim.snr_at_1m_db)


def _mean_links(testbed: Testbed, folder: str) -> Network:
    """Each link's mean power over all of a run's readings."""
    original = read_original(folder, testbed.radio.frequency_hz)
    names = original.setup.names
    snr = np.zeros((len(names), len(names)))
    for (tx, rx), rows in original.readings.items():
        snr[names.index(tx), names.index(rx)] = np.mean(
            10 ** ((rows[:, 1] + original.shift_db(tx, testbed)) / 10)
        )
    return Network(names, snr)


def read_sim_gains(testbed: Testbed) -> Network:
    sim = testbed.sim
    assert sim.gains is not None
    options = {key: getattr(sim, key) for key in LinkKeys.__struct_fields__ if key in _OPTIONS}
    return read_gains_at(sim.gains, GainFileOptions(**options), testbed.radio.frequency_hz, keys=True)
