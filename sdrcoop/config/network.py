"""The network that a simulated testbed states."""

from sdrcoop.config.testbed import Testbed
from sdrcoop.errors import InputError
from sdrcoop.names import suggest
from sdrcoop.routing import GainFileOptions, Network
from sdrcoop.routing.gainfiles import read_gains_at


def sim_network(testbed: Testbed) -> Network:
    """The SNRs that a testbed states, by its gain file or its positions, in the order of its nodes.

    Of a gain file with several frequencies, the testbed's own is used.
    """
    sim = testbed.sim
    if sim.gains is not None:
        network = read_sim_gains(testbed)
        for name in testbed.names:
            if name not in network.names:
                raise InputError(f"the node {name!r} is not in {sim.gains}. {suggest(name, network.names)}")
        return network.subset(testbed.names) if testbed.nodes else network
    positions = []
    for node in testbed.nodes:
        if node.position_m is None:
            raise InputError(
                f"the simulated node {node.name!r} needs a `position_m`, or [sim] needs `gains`."
            )
        positions.append((*node.position_m, 0.0, 0.0)[:3])
    return Network.from_positions(testbed.names, positions, sim.path_loss_exponent, sim.snr_at_1m_db)


def read_sim_gains(testbed: Testbed) -> Network:
    sim = testbed.sim
    assert sim.gains is not None
    options = (sim.units, sim.noise_dbm, sim.channel, sim.path_loss_exponent, sim.snr_at_1m_db)
    return read_gains_at(sim.gains, GainFileOptions(*options), testbed.radio.frequency_hz)
