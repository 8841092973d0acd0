"""A route result, as a record for scripts and as text for people."""

import math
from typing import Any

import numpy as np

from sdrcoop.routing.find import RouteResult
from sdrcoop.routing.network import MAX_SNR_DB, Network
from sdrcoop.routing.options import RouteOptions
from sdrcoop.routing.plugins import is_built_in, router_name
from sdrcoop.routing.rates import RouteRate, evaluate, limit_db, noncoherent_rate
from sdrcoop.strategies import STRATEGIES

_LONG_ROUTE = 8


def as_record(network: Network, result: RouteResult, options: RouteOptions) -> dict[str, Any]:
    """Plain values that JSON can hold. None stands for what is infinite or does not apply."""
    best, bits = result.best, options.bits_per_symbol
    correlated = best.codewords == "correlated"
    return {
        "route": list(best.route),
        "rate": best.rate,
        "algorithm": router_name(options.algorithm),
        "strategy": best.strategy,
        "codewords": best.codewords,
        "window": best.window,
        "bottleneck": best.bottleneck,
        "nodes": [
            {"name": name, "snr_db": _finite(_db(snr)), "rate": float(rate)}
            for name, snr, rate in zip(best.route[1:], best.snr, best.reception_rates, strict=True)
        ],
        "splits": best.splits.tolist() if correlated else None,
        "noncoherent_rate": noncoherent_rate(network, best),
        "limit_db": None if bits is None else _finite(limit_db(network, best, bits)),
        "noncoherent_limit_db": None if bits is None else _finite(limit_db(network, best, bits, False)),
        "dropped": list(result.dropped),
        "loss_db": result.loss_db,
        "shortest": result.shortest,
        "proven": result.proven,
        "upper_bound": result.upper_bound,
        "duplex": best.duplex,
        "slots": None if best.slots is None else best.slots.tolist(),
        "slots_at_limit": _slots_at_limit(network, best, bits),
    }


def as_text(network: Network, result: RouteResult, options: RouteOptions) -> str:
    best = result.best
    scheme = best.strategy.upper()
    if STRATEGIES[best.strategy].combines:
        scheme += f", {best.codewords} codewords" + (f", window {best.window}" if best.window else "")
    if best.duplex == "half":
        scheme += ", half duplex"
    facts = [
        ("Route", ">".join(best.route)),
        ("Rate", f"{_rate(best.rate)} bits per real channel use ({scheme})"),
        ("Bottleneck", best.bottleneck),
    ]
    if best.slots is not None:
        facts.append(("Time", _shares(best, best.slots.tolist())))
    if options.bits_per_symbol is not None:
        facts.append(("Limit", _limit(network, best, options.bits_per_symbol, coherent=True)))
    if slots := _slots_at_limit(network, best, options.bits_per_symbol):
        facts.append(("Time there", _shares(best, slots)))
    if result.proven:
        facts.append(("Optimal", "yes, before pruning" if result.loss_db > 0 else "yes"))
    else:
        facts.append(("Optimal", f"not proven; no route's rate exceeds {_rate(result.upper_bound)}"))
    if options.prune_db is not None and is_built_in(options.algorithm):
        dropped = f"dropped {', '.join(result.dropped)}" if result.dropped else "dropped no relay"
        doubt = "" if result.shortest else "; a shorter route may exist"
        facts.append(("Pruning", f"{dropped}, at a loss of {result.loss_db:.3f} dB{doubt}"))
    lines = [f"{label:<12}{value}" for label, value in facts]

    width = max(map(len, ("Node", *best.route)))
    lines += ["", f"{'Node':<{width}}  {'SNR (dB)':>9}  {'Rate':>12}"]
    for name, snr, rate in zip(best.route[1:], best.snr, best.reception_rates, strict=True):
        lines.append(f"{name:<{width}}  {_db(snr):9.2f}  {_rate(rate):>12}")
    if best.codewords == "correlated":
        lines += _split_lines(network, best, options, width)
    if best.rate == 0:
        lines += ["", f"There is no direct link from {best.route[0]} to {best.route[-1]}."]
    if options.prune_db is None and is_built_in(options.algorithm) and len(best.route) > _LONG_ROUTE:
        lines += ["", "Some of these relays may add little. --prune-db 0.1 drops those."]
    return "\n".join(lines)


def _slots_at_limit(network: Network, best: RouteRate, bits: float | None) -> list[float] | None:
    """The best shares of the time change with the power, so those at the limit are given too."""
    if best.slots is None or bits is None or abs(offset_db := limit_db(network, best, bits)) > MAX_SNR_DB:
        return None
    slots = evaluate(
        network.subset(best.route).scaled(offset_db), best.route, best.strategy, duplex="half"
    ).slots
    return None if slots is None else slots.tolist()


def _shares(best: RouteRate, slots: list[float]) -> str:
    return ", ".join(
        f"{sender} sends for {share:.2%}" for sender, share in zip(best.route, slots, strict=False)
    )


def _split_lines(network: Network, best: RouteRate, options: RouteOptions, width: int) -> list[str]:
    lines = ["", "Power splits: each sender's share for the layer that the named node is first to decode"]
    for sender, row in zip(best.route[:-1], best.splits, strict=True):
        shares = (f"{best.route[layer + 1]} {row[layer]:.4g}" for layer in np.flatnonzero(row))
        lines.append(f"{sender:<{width}}  {', '.join(shares)}")
    independent = evaluate(network, best.route)
    lines += [
        "",
        "That rate needs carriers that arrive in phase. Free-running radios get no coherent gain:",
        f"  with these splits           {_rate(noncoherent_rate(network, best))}",
        f"  with independent codewords  {_rate(independent.rate)}",
    ]
    if options.bits_per_symbol is not None:
        lines.append(f"  limit with these splits     {_limit(network, best, options.bits_per_symbol, False)}")
    return lines


def _limit(network: Network, best: RouteRate, bits: float, coherent: bool) -> str:
    offset_db = limit_db(network, best, bits, coherent)
    if math.isinf(offset_db):
        return f"no power carries {bits:g} bit per complex symbol"
    return f"{offset_db:+.2f} dB from the file's power, for {bits:g} bit per complex symbol"


def _rate(rate: float) -> str:
    return f"{rate:.6f}" if rate >= 1e-3 or rate == 0 else f"{rate:.3e}"


def _db(snr: float) -> float:
    return 10 * math.log10(snr) if snr > 0 else -math.inf


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
