"""All the benchmarks, by name."""

import os
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sdrcoop.bench import coding, gainfiles, radios, routing, scaling
from sdrcoop.errors import InputError, SdrcoopError
from sdrcoop.names import suggest
from sdrcoop.results.provenance import software_versions

Figures = Mapping[str, object]

BENCHMARKS: dict[str, Callable[[], Figures]] = {
    "decoder": coding.decoder_speed,
    "short-codes": coding.short_code_speed,
    "simulator": coding.simulator_speed,
    "workers": scaling.worker_speedup,
    "receiver": radios.receiver_speed,
    "block": radios.block_time,
    "startup": scaling.startup_time,
    "mspa": routing.mspa_speed,
    "search": routing.search_speedup,
    "proof": routing.proof_time,
}
LONG_BENCHMARKS: dict[str, Callable[[], Figures]] = {
    "simulate-memory": scaling.simulate_memory,
    "run-memory": scaling.run_memory,
    "trace": routing.trace_scaling,
    "refusal": routing.refusal_time,
    "gain-forms": gainfiles.form_scaling,
    "gain-limits": gainfiles.limit_refusals,
}


def run_benchmarks(names: Sequence[str] = ()) -> Iterator[tuple[str, Figures]]:
    """The machine, then each benchmark as it ends. With no names, all but the long ones; "all" is all."""
    known = BENCHMARKS | LONG_BENCHMARKS
    chosen = list(known if "all" in names else names or BENCHMARKS)
    for name in chosen:
        if name not in known:
            raise InputError(f"there is no benchmark {name!r}. {suggest(name, known)}")
    yield "machine", {"cpu": _cpu(), "cores": os.cpu_count(), **software_versions()}
    for name in chosen:
        try:
            yield name, known[name]()
        except SdrcoopError as error:
            yield name, {"not_measured": str(error)}


def _cpu() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def as_text(name: str, figures: Figures, indent: str = "") -> str:
    lines = [f"{indent}{name}"]
    for key, value in figures.items():
        if isinstance(value, Mapping):
            lines.append(as_text(key, value, indent + "  "))
        else:
            lines.append(f"{indent + '  ' + key:<34}{f'{value:.4g}' if isinstance(value, float) else value}")
    return "\n".join(lines)
