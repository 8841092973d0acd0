"""The same experiment at symbol level, on the paper's ideal channel."""

import os
import time
from collections import deque
from collections.abc import Generator, Iterator
from functools import partial
from itertools import islice
from typing import Any

from msgspec import structs

from sdrcoop.config import Experiment
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.observer import Observer
from sdrcoop.controller.schemes import check_fit, current_schemes
from sdrcoop.controller.sounding import links_of
from sdrcoop.controller.sweep import Tally, sweep
from sdrcoop.controller.workers import Workers, open_workers
from sdrcoop.relay.ideal import COLUMNS, simulate_chunk
from sdrcoop.results import Block, Scheme, Sounding
from sdrcoop.results.plans import plan_of
from sdrcoop.routing import Network

_SPAN_DB = (-300.0, 300.0)
_FIRST_CHUNK = 128
_DOUBLINGS = 6
_LOGGED_NODES = 256
"""The links of a larger network are not copied into the run folder."""


def simulate_experiment(
    network: Network,
    experiment: Experiment,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    observer: Observer | None = None,
) -> None:
    check_fit(experiment, network.names, "the gain file")
    journal = Journal(out, "simulate", observer, experiment=experiment, gains=network, resume=resume)
    with journal, open_workers(workers, scheduler) as pool:
        sounding = journal.log.last_sounding() or journal.log.add_sounding(_given(network))
        if experiment.duplex == "muted" or experiment.capture != "none":
            journal.observer.note("The ideal channel has no self-interference and no samples to capture.")
        for scheme in current_schemes(journal, experiment, network, sounding.id, coherent=True):
            chunks = partial(_chunks, journal, pool, experiment, scheme, network.subset(scheme.route))
            sweep(journal, experiment, scheme, _SPAN_DB, chunks)


def _given(network: Network) -> Sounding:
    sounding = Sounding(purpose="given", time=time.time(), names=())
    if len(network.names) > _LOGGED_NODES:
        return sounding
    return structs.replace(sounding, names=network.names, links=links_of(network))


def _sizes(experiment: Experiment, tally: Tally) -> Iterator[tuple[int, int]]:
    """Each chunk's number and packets. They start small, so that a point that fails stops early."""
    number, packets = tally.bursts, tally.packets
    while packets < experiment.packets:
        size = min(_FIRST_CHUNK << min(number // 2, _DOUBLINGS), experiment.packets - packets)
        size += -size % experiment.burst
        yield number, size
        number, packets = number + 1, packets + size


def _chunks(
    journal: Journal,
    pool: Workers,
    experiment: Experiment,
    scheme: Scheme,
    network: Network,
    power_db: float,
    tally: Tally,
) -> Generator[tuple[int, int], None, None]:
    """Chunks are seeded by their number and counted in its order, so the workers cannot change a result."""
    plan, snr = plan_of(scheme), network.scaled(power_db).snr
    seed = experiment.seed, scheme.slot, round((power_db - _SPAN_DB[0]) * 1e6)
    sizes = _sizes(experiment, tally)
    pending: deque[tuple[int, Any]] = deque()
    try:
        while True:
            began = time.perf_counter()
            for number, size in islice(sizes, pool.depth - len(pending)):
                pending.append((number, pool.submit(simulate_chunk, plan, snr, size, (*seed, number))))
            number, future = pending.popleft()
            counts = [dict(zip(COLUMNS[:4], row, strict=False)) for row in future.result().tolist()]
            burst = journal.log.begin_burst(scheme.id, power_db, number)
            rows = zip(scheme.route[1:], counts, strict=True)
            journal.log.add_blocks(Block(burst=burst, block=0, node=name, **row) for name, row in rows)
            journal.log.complete_burst(burst, time.perf_counter() - began)
            yield counts[-1]["packets"], counts[-1]["packet_errors"]
    finally:
        for _, future in pending:
            future.cancel()
