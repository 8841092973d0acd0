"""The speed of the routers, and how reading a gain file scales. Times are this process's CPU time."""

import gzip
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.bench.meters import cpu_s, expect_refusal, peak_mb
from sdrcoop.routing import (
    GainFileOptions,
    Network,
    RouteOptions,
    count_nnsa_candidates,
    evaluate,
    find_route,
    mspa,
    nnsa_candidates,
    read_gains,
)
from sdrcoop.routing.gainfiles.options import MAX_NODES
from sdrcoop.routing.scores import Objective
from sdrcoop.textfile import MAX_FILE_BYTES

_CORRELATED = RouteOptions(codewords="correlated")
_HALF_DUPLEX = RouteOptions(duplex="half")


def mspa_speed(nodes: int = 5000, seed: int = 1) -> dict[str, float]:
    """The MSPA against one `sum()` over its matrix, with a destination so remote that every node relays."""
    positions = np.random.default_rng(seed).random((nodes, 2))
    positions[-1] = (100, 100)
    network = _network(positions)
    ends = network.names[0], network.names[-1]
    sum_s = min(cpu_s(network.snr.sum) for _ in range(5))
    mspa_s = min(cpu_s(partial(mspa, network, *ends)) for _ in range(5))
    return {
        "nodes": nodes,
        "route_nodes": len(mspa(network, *ends)),
        "mspa_s": mspa_s,
        "sum_s": sum_s,
        "mspa_over_sum": mspa_s / sum_s,
    }


def search_speedup(nodes: int = 11, networks: int = 51, sample: int = 40, seed: int = 1) -> dict[str, float]:
    """The search against scoring each NNSA candidate, with correlated codewords, in the unit square.

    Scoring them all would take minutes a network. Where there are more than `sample`, that many are
    drawn at random and their time is scaled up. The time to list them is left out.
    """
    rng = np.random.default_rng(seed)
    _warm_up()
    score = Objective(codewords="correlated").score
    searches, listings = [], []
    for _ in range(networks):
        network = _network(rng.random((nodes, 2)))
        ends = network.names[0], network.names[-1]
        searches.append(cpu_s(partial(find_route, network, *ends, _CORRELATED)))
        total = count_nnsa_candidates(network, *ends)
        drawn = set(rng.choice(total, min(sample, total), replace=False).tolist())
        routes = [route for index, route in enumerate(nnsa_candidates(network, *ends)) if index in drawn]
        paths = [tuple(map(network.index, route)) for route in routes]
        listings.append(sum(cpu_s(partial(score, network.snr, path)) for path in paths) * total / len(paths))
    return {
        "nodes": nodes,
        "networks": networks,
        "median_search_s": float(np.median(searches)),
        "median_scoring_s": float(np.median(listings)),
        "median_speedup": float(np.median(np.divide(listings, searches))),
    }


def proof_time(nodes: int = 16, networks: int = 51, seed: int = 1) -> dict[str, float]:
    """The time to prove the optimum with correlated codewords, and in half duplex, in the unit square."""
    rng = np.random.default_rng(seed)
    _warm_up()
    times, half_duplex, proven = [], [], 0
    for _ in range(networks):
        network = _network(rng.random((nodes, 2)))
        start = time.process_time()
        proven += find_route(network, network.names[0], network.names[-1], _CORRELATED).proven
        times.append(time.process_time() - start)
        ends = network.names[0], network.names[-1]
        half_duplex.append(cpu_s(partial(find_route, network, *ends, _HALF_DUPLEX)))
    return {
        "nodes": nodes,
        "networks": networks,
        "proven": proven,
        "median_s": float(np.median(times)),
        "longest_s": max(times),
        "half_duplex_median_s": float(np.median(half_duplex)),
    }


def trace_scaling(rows: int = 108_659, factor: int = 10, seed: int = 1) -> dict[str, float]:
    """Time and peak memory for a gzipped k7 trace of 50 nodes, and for one `factor` times as long.

    The default is as many rows as two days on the FIT IoT-LAB's Grenoble site gave.
    """
    rng = np.random.default_rng(seed)
    figures: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        for label, count in (("small", rows), ("large", rows * factor)):
            path = Path(folder) / f"{label}.k7.gz"
            figures[f"{label}_mb"] = _write_trace(path, count, rng) / 1e6
            read = partial(read_gains, path, GainFileOptions(noise_dbm=-100))
            # Both are timed over as many rows, so that a busy machine slows them alike.
            reads = rows * factor // count
            figures[f"{label}_s"] = min(sum(cpu_s(read) for _ in range(reads)) for _ in range(3)) / reads
            figures[f"{label}_peak_mb"] = peak_mb(read)
    for name, key in (("size_ratio", "mb"), ("time_ratio", "s"), ("memory_ratio", "peak_mb")):
        figures[name] = figures[f"large_{key}"] / figures[f"small_{key}"]
    return figures


def refusal_time() -> dict[str, float]:
    """How soon a file over each limit is refused."""
    with tempfile.TemporaryDirectory() as folder:
        plain, packed, crowded = (Path(folder) / name for name in ("plain.csv", "packed.gz", "crowded.csv"))
        with plain.open("wb") as file:
            file.truncate(MAX_FILE_BYTES + 1)
        packed.write_bytes(gzip.compress(b"a,b,10\n" * 2**20) * 1000)  # 7 GB when unpacked.
        crowded.write_text("tx,rx,snr_db\n" + "".join(f"{n},{n + 1},10\n" for n in range(100 * MAX_NODES)))
        return {
            "large_file_s": cpu_s(partial(expect_refusal, plain)),
            "large_gzip_s": cpu_s(partial(expect_refusal, packed)),
            "many_nodes_s": cpu_s(partial(expect_refusal, crowded)),
        }


def _write_trace(path: Path, rows: int, rng: np.random.Generator) -> int:
    """Returns the size of the text."""
    links, channels = rng.integers(50, size=(rows, 2)).tolist(), rng.integers(11, 27, rows).tolist()
    with gzip.open(path, "wt", compresslevel=1) as file:
        size = file.write('{"node_count": 50}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n')
        for (tx, rx), channel, rssi in zip(
            links, channels, rng.uniform(-91, -40, rows).tolist(), strict=True
        ):
            size += file.write(f"2018-01-11T16:32:22.0,{tx},{rx},{channel},{rssi:.2f},1.0,100\n")
    return size


def _network(positions: Floats) -> Network:
    return Network.from_positions([str(node) for node in range(len(positions))], positions)


def _warm_up() -> None:
    """Import the solver before anything is timed."""
    evaluate(Network.from_positions("abc", [0, 0.3, 1]), ("a", "b", "c"), codewords="correlated")
