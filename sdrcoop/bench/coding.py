"""The speed of the LDPC decoder and of the symbol-level simulator, on one core.

Times are process CPU time. The sides of a ratio take turns, and each figure is a median over the turns, so
that a busy machine slows both alike. Rates count information bits, CRC included.
"""

import functools
import importlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from sdrcoop.arrays import Bits, Floats, Floats32
from sdrcoop.coding import Decoder, Graph, encode
from sdrcoop.config.code import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.fading import Fading
from sdrcoop.relay import make_plan
from sdrcoop.relay.ideal import simulate_chunk
from sdrcoop.routing import Network, evaluate, limit_db

_ITERATIONS = 10
_EBN0_DB = 2.0
_BITS_A_TURN = 2**19
_LONG_CODES = {"bg2_k1040": Graph(2, 1040), "bg1_k8448": Graph(1, 8448)}


def decoder_speed(turns: int = 15) -> dict[str, dict[str, float]]:
    """For two long codes at rate 1/2: Mbit/s with 10 fixed iterations, and with early stopping at 2 dB.

    If PyPI's `ldpc` is installed, also its early-stopping rate on the same LLRs, and ours over that.
    """
    figures = {}
    for name, graph in _LONG_CODES.items():
        job = _Job.draw(graph)
        work = {"fixed": job.ours(early_stop=False), "early_stop": job.ours(early_stop=True)}
        if peer := job.peer():
            work["pypi_ldpc"] = peer
        rates = _take_turns(work, turns)
        figures[name] = {f"{side}_mbit_s": _mega(rate) for side, rate in rates.items()}
        if peer:
            figures[name]["over_pypi_ldpc"] = _ratio(rates["early_stop"], rates["pypi_ldpc"])
    return figures


def short_code_speed(turns: int = 15) -> dict[str, dict[str, float]]:
    """For short codes at rate 1/2, stopping early at 2 dB: Mbit/s, and that over the rate for K = 1024."""
    sizes = (1024, 256, 128, 64, 40)
    rates = _take_turns(
        {f"k{size}": _Job.draw(Graph(2, size)).ours(early_stop=True) for size in sizes}, turns
    )
    return {
        name: {"mbit_s": _mega(rate), "over_k1024": _ratio(rate, rates["k1024"])}
        for name, rate in rates.items()
    }


def simulator_speed(turns: int = 9, above_limit_db: float = 1.5) -> dict[str, float]:
    """Mbit/s of `simulate_chunk` with the default code, on one hop and on the demo's four-node line.

    Each runs `above_limit_db` over its own limit; the default is in the waterfall. NumPy's figure is the rate
    at which it merely draws the float32 noise of one hop. The line is timed again under Rayleigh fading.
    """
    packets, config = 1024, CodeConfig()
    line = Network.from_positions("1234", [0, -0.2, 1, 1.75])
    random = np.random.default_rng(1)
    noise = np.empty(round(config.info_bits / config.rate) * 32, np.float32)

    def draw() -> int:
        for _ in range(packets // 32):
            random.standard_normal(dtype=np.float32, out=noise)
        return packets * config.info_bits

    def simulation(network: Network, fading: Fading | None = None) -> Callable[[], int]:
        snr = network.scaled(limit_db(network, evaluate(network, network.names), 1.0)).snr
        plan = make_plan(snr, config, strategy="df", fading=fading)
        raised = snr * 10 ** (above_limit_db / 10)
        return lambda: int(simulate_chunk(plan, raised, packets, [1], fading)[0, 0]) * config.info_bits

    work = {
        "numpy_noise": draw,
        "single_hop": simulation(line.subset("14")),
        "faded_df": simulation(line, Fading("rayleigh")),
        "four_node_df": simulation(line),
    }
    rates = _take_turns(work, turns)
    return {f"{side}_mbit_s": _mega(rate) for side, rate in rates.items()} | {
        "single_hop_over_numpy_noise": _ratio(rates["single_hop"], rates["numpy_noise"]),
        "faded_df_over_four_node_df": _ratio(rates["faded_df"], rates["four_node_df"]),
        "four_node_df_over_single_hop": _ratio(rates["four_node_df"], rates["single_hop"]),
    }


@dataclass(frozen=True)
class _Job:
    """Random words of `graph`, sent at rate 1/2 in BPSK through Gaussian noise."""

    graph: Graph
    llr: Floats32
    columns: int
    """The columns up to the last that was sent."""

    @classmethod
    def draw(cls, graph: Graph) -> "_Job":
        random = np.random.default_rng(1)
        messages: Bits = random.integers(0, 2, (_BITS_A_TURN // graph.info_bits, graph.info_bits), np.uint8)
        places = graph.stretch(0, 2 * graph.info_bits)
        sent = 1 - 2.0 * encode(graph, messages)[:, places]
        variance = 10 ** (-_EBN0_DB / 10)
        llr = np.zeros((len(messages), graph.word_bits), np.float32)
        llr[:, places] = random.normal(sent, np.sqrt(variance)) * 2 / variance
        return cls(graph, llr, int(places.max()) // graph.lifting + 1)

    def ours(self, *, early_stop: bool) -> Callable[[], int]:
        decoder = Decoder(self.graph, range(self.columns))
        decode = functools.partial(decoder.decode, decoder.quantise(self.llr), early_stop=early_stop)
        return lambda: decode(_ITERATIONS)[0].size

    def peer(self) -> Callable[[], int] | None:
        """PyPI's `ldpc` on the first few words, by min-sum in its faster schedule, if it is installed."""
        try:
            ldpc = importlib.import_module("ldpc")
        except ImportError:
            return None
        graph, size = self.graph, self.graph.lifting
        lanes = np.arange(size)
        rows = graph.rows[: self.columns - graph.info_columns]
        checks = np.concatenate([index * size + lanes for index, row in enumerate(rows) for _ in row])
        bits = np.concatenate(
            [column * size + (lanes + shift) % size for row in rows for column, shift in row]
        )
        matrix = scipy.sparse.csr_matrix((np.ones(len(bits), np.uint8), (checks, bits)))
        llr = self.llr[: max(2**13 // graph.info_bits, 2), : matrix.shape[1]].astype(np.float64)
        words = list(zip(1 / (1 + np.exp(np.abs(llr))), (llr < 0).astype(np.uint8), strict=True))

        def with_schedule(schedule: str) -> Callable[[], int]:
            decoder = ldpc.BpDecoder(
                matrix,
                error_rate=0.1,
                max_iter=_ITERATIONS,
                bp_method="minimum_sum",
                ms_scaling_factor=0.75,
                schedule=schedule,
                input_vector_type="received_vector",
            )

            def decode() -> int:
                for error_rates, hard in words:
                    decoder.update_channel_probs(error_rates)
                    decoder.decode(hard)
                return len(words) * graph.info_bits

            return decode

        work = {schedule: with_schedule(schedule) for schedule in ("serial", "parallel")}
        rates = _take_turns(work, 1)
        return work[max(work, key=lambda schedule: rates[schedule][0])]


def _take_turns(work: Mapping[str, Callable[[], int]], turns: int) -> dict[str, Floats]:
    """Each side's bits a second in each turn. A side returns the bits that it dealt with."""
    if turns < 1:
        raise InputError(f"a benchmark takes at least one turn, not {turns}")
    for side in work.values():
        side()  # compiles it
    rates = {name: np.empty(turns) for name in work}
    for turn in range(turns):
        for name, side in work.items():
            start = time.process_time()
            bits = side()
            rates[name][turn] = bits / (time.process_time() - start)
    return rates


def _mega(rates: Floats) -> float:
    return float(np.median(rates)) / 1e6


def _ratio(rates: Floats, others: Floats) -> float:
    return float(np.median(rates / others))
