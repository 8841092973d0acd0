"""The same experiment at symbol level, on the paper's ideal channel."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

from msgspec import structs

from sdrcoop.config import Experiment
from sdrcoop.controller import duration
from sdrcoop.controller.interleaving import Turn
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.observer import Observer
from sdrcoop.controller.precision import complete, load_sweep
from sdrcoop.controller.rate_sweep import sweep_rates
from sdrcoop.controller.routes import recordable
from sdrcoop.controller.schemes import check_fit, current_schemes, tasks_of
from sdrcoop.controller.sounding import links_of
from sdrcoop.controller.sweep import Sweep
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
    journal = Journal(
        out, "simulate", observer, experiment=recordable(experiment), gains=network, resume=resume
    )
    with journal, open_workers(workers, scheduler) as pool:
        sounding = journal.log.last_sounding() or journal.log.add_sounding(_given(network))
        if experiment.duplex == "muted" or experiment.capture != "none":
            journal.observer.note("The ideal channel has no self-interference and no samples to capture.")
        if journal.log.finished:
            return

        def begin(sweeps: Sequence[Sweep]) -> None:
            if text := duration.on_cores(sweeps, max(pool.depth // 2, 1)):
                journal.observer.note(text)

        with closing(_Chunks(journal, pool, experiment, network)) as chunks:
            if experiment.sweep == "rate":
                tasks = list(tasks_of(journal, experiment, network, sounding.id, coherent=True))
                sweep_rates(journal, tasks, chunks.run, begin)
            else:
                schemes = current_schemes(journal, experiment, network, sounding.id, coherent=True)
                sweeps = [load_sweep(journal, experiment, scheme, _SPAN_DB) for scheme in schemes]
                begin(sweeps)
                complete(journal, experiment, sweeps, chunks.run)


def _given(network: Network) -> Sounding:
    sounding = Sounding(purpose="given", time=time.time(), names=())
    if len(network.names) > _LOGGED_NODES:
        return sounding
    return structs.replace(sounding, names=network.names, links=links_of(network))


class _Chunk(NamedTuple):
    """Some bursts of one point. All that is random in them follows from these, and not from the worker."""

    scheme: Scheme
    power_db: float
    number: int
    packets: int


def _chunks_of(turn: Turn) -> Iterator[_Chunk]:
    """The chunks that a point is expected to need. They start small, so that one that fails stops early."""
    sweep, need = turn
    experiment = sweep.experiment
    number, packets = need.tally.bursts, need.tally.packets
    most = max(experiment.packets, sweep.quotas.get(need.power_db, 0))
    while packets < need.packets:
        size = min(_FIRST_CHUNK << min(number // 2, _DOUBLINGS), most - packets)
        size += -size % experiment.burst
        yield _Chunk(sweep.scheme, need.power_db, number, size)
        number, packets = number + 1, packets + size


class _Chunks:
    """Keeps the workers busy with the chunks that are likely to be wanted, and logs them in turn."""

    def __init__(self, journal: Journal, pool: Workers, experiment: Experiment, network: Network) -> None:
        self._journal = journal
        self._pool = pool
        self._experiment = experiment
        self._network = network
        self._pending: dict[_Chunk, Any] = {}

    def run(self, turns: Sequence[Turn]) -> tuple[int, int]:
        began = time.perf_counter()
        self._journal.export_if_due()
        # Every open point's next chunk comes before any point's second.
        rounds = zip_longest(*(_chunks_of(turn) for turn in turns))
        likely = list(islice(filter(None, chain.from_iterable(rounds)), len(turns) + self._pool.depth))
        for chunk in self._pending.keys() - set(likely):
            self._pending.pop(chunk).cancel()
        for chunk in likely[: self._pool.depth]:
            if chunk not in self._pending:
                self._pending[chunk] = self._submit(chunk)
        chunk, log = likely[0], self._journal.log
        counts = [dict(zip(COLUMNS, row, strict=True)) for row in self._pending.pop(chunk).result().tolist()]
        burst = log.begin_burst(chunk.scheme.id, chunk.power_db, chunk.number)
        rows = zip(chunk.scheme.route[1:], counts, strict=True)
        log.add_blocks(Block(burst=burst, block=0, node=name, **row) for name, row in rows)
        log.complete_burst(burst, time.perf_counter() - began)
        return counts[-1]["packets"], counts[-1]["packet_errors"]

    def _submit(self, chunk: _Chunk) -> Any:
        scheme, power_db, number, packets = chunk
        snr = self._network.subset(scheme.route).scaled(power_db).snr
        seed = self._experiment.seed, scheme.seed_index, round((power_db - _SPAN_DB[0]) * 1e6), number
        return self._pool.submit(
            simulate_chunk, plan_of(scheme), snr, packets, seed, self._experiment.channel
        )

    def close(self) -> None:
        for future in self._pending.values():
            future.cancel()
