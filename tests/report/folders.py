"""Small run folders with made-up counts, written straight to the log."""

import itertools
import math

import msgspec
import numpy as np

from sdrcoop import config
from sdrcoop.relay import Plan, Stream
from sdrcoop.results import Block, Link, NodeLevels, RadioRecord, Scheme, Sounding
from sdrcoop.results.log import RunLog

LINE = {"1": (0.0, 0.0), "2": (-0.2, 0.0), "3": (1.0, 0.0), "4": (1.75, 0.0)}
AWKWARD = ("<b x", "a&b", "$x$", "_x", "a%s", "Küche 2", "节点", "../x")
PACKETS = 1000


def scattered(count, long_names=False):
    places = np.random.default_rng(count).uniform(0, 10, (count, 2)).tolist()
    names = [f"{'W' * 31}{k:02}{'W' * 31}" if long_names and k % 3 == 0 else f"n{k}" for k in range(count)]
    return dict(zip(names, map(tuple, places), strict=True))


class Folder:
    """Use it in a `with` block. Links follow the square law, with 20 dB at 1 m."""

    def __init__(self, path, places=LINE, kind="run", radios="simulated", finished=True, **experiment):
        self.places, self.names, self.finished = places, tuple(places), finished
        nodes = tuple(config.NodeConfig(name=name, position_m=place) for name, place in places.items())
        testbed = config.Testbed(
            radio=config.RadioConfig(backend="sim" if radios == "simulated" else "pluto"), nodes=nodes
        )
        experiment = config.Experiment(source=self.names[0], destination=self.names[-1], **experiment)
        self.burst, self.duplex = experiment.burst, experiment.duplex
        details = {
            "testbed": None if kind == "simulate" else testbed,
            "experiment": None if kind == "measure" else experiment,
        }
        self.purpose = {"run": "route", "simulate": "given", "measure": "campaign"}[kind]
        self.log = RunLog(path, kind, {}, msgspec.to_builtins(details))
        self.radios = () if kind == "simulate" else [_radio(name, radios) for name in places]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.log.set(status="finished" if self.finished else "unfinished")
        self.log.close()

    def sound(self, offset_db=0.0, links=None, untried=(), **fields):
        """`links` overrides some SNRs; None is not heard."""
        snr_db = {
            (a, b): 20 + offset_db - 20 * math.log10(math.dist(self.places[a], self.places[b]))
            for a, b in itertools.permutations(self.names, 2)
        } | (links or {})
        levels = [
            NodeLevels(node=radio.node, noise_dbfs=-60, self_snr_db=47.0, self_noise_rise_db=1.53)
            for radio in self.radios
        ]
        defaults = {
            "names": self.names,
            "frequency_hz": 915e6 if self.radios else None,
            "links": tuple(
                Link(tx=a, rx=b, snr_db=db) for (a, b), db in snr_db.items() if (a, b) not in untried
            ),
            "levels": tuple(levels),
        }
        self.log.add_radios(self.radios)
        self.sounding = self.log.add_sounding(Sounding(purpose=self.purpose, time=0, **defaults | fields))

    def scheme(self, strategy, route, limit_db, lost=(), slot=None):
        """`lost` maps each power to the packets lost, at every node."""
        route = tuple(route)
        plan = Plan(
            nodes=len(route),
            code=config.CodeConfig(),
            strategy=strategy,
            window=None,
            on_failure="silent",
            messages=self.burst,
            streams=tuple(Stream(k, k, 1.0, 0) for k in range(len(route) - 1)),
        )
        scheme = Scheme(
            slot=len(self.log.schemes()) if slot is None else slot,
            sounding=self.sounding.id,
            strategy=strategy,
            route=route,
            codewords="independent",
            window=None,
            coherent=False,
            rate=1.0,
            limit_db=limit_db,
            bottleneck=route[-1],
            dropped=(),
            payload_bits=1000,
            packet_symbols=1024,
            plan=msgspec.json.encode(plan).decode(),
            clustered=False,
            clean_limit_db=limit_db,
            duplex=self.duplex,
        )
        scheme = self.log.add_scheme(scheme)
        for power_db, errors in dict(lost).items():
            burst = self.log.begin_burst(scheme.id, power_db, 0)
            counts = {
                "packet_errors": errors,
                "bit_errors": 100 * errors,
                "bit_errors_squared": 10**4 * errors,
            }
            self.log.add_blocks(
                Block(burst=burst, block=0, node=node, packets=PACKETS, **counts) for node in route[1:]
            )
            self.log.complete_burst(burst, 4.0)


def _radio(name, kind):
    return RadioRecord(
        node=name,
        kind=kind,
        model="made up for a test",
        serial=name,
        firmware="",
        agent_version="0",
        frequency_hz=915e6,
        sample_rate_hz=2e6,
        tx_gain_db=-20,
        rx_gain_db=40,
    )


def waterfall(threshold_db):
    """PER falls from 0.406 to 0.01 in 0.5 dB. On a probit scale, 0.1 is half way."""
    return {threshold_db - 0.25: 406, threshold_db + 0.25: PACKETS // 100, threshold_db + 0.75: 0}


def three_schemes(path, offset_db=0.0, **options):
    """DF gains 2.5 dB over MH and 7 dB over SH, where the limits say 2.3 and 7.2."""
    with Folder(path, **options) as folder:
        folder.sound(offset_db)
        names = folder.names
        folder.scheme("df", names, -22.3, waterfall(-21))
        folder.scheme("mh", (names[0], *names[-2:]), -20.0, waterfall(-18.5))
        folder.scheme("sh", (names[0], names[-1]), -15.1, waterfall(-14))
    return path


def campaign(path, places=LINE, repeats=3):
    """The second node drops out of the route in the last round at 915 MHz."""
    rng = np.random.default_rng(1)
    with Folder(path, places, "measure") as folder:
        names = folder.names
        for repeat, frequency_hz in itertools.product(range(repeats), (905e6, 915e6)):
            last = repeat == repeats - 1 and frequency_hz == 915e6
            links = {(names[0], names[1]): 30 + rng.normal(0, 2), (names[-1], names[0]): None}
            route = (names[0], *names[-2:]) if last else (*names[:2], *names[-2:])
            folder.sound(
                rng.normal(0, 0.2), links, frequency_hz=frequency_hz, elapsed_s=600.0 * repeat, route=route
            )
    return path
