"""From an experiment and an SNR matrix to routes, limits and block schedules."""

import math
from collections.abc import Iterator, Sequence

import msgspec

from sdrcoop.config import CodeConfig, Experiment
from sdrcoop.controller.averaging import fading_db
from sdrcoop.controller.code_loss import code_loss_db
from sdrcoop.controller.interference import blanked_share
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.routes import CLEARLY_BETTER_DB, Task, best_route, configs_of, kept_route, needed_bits
from sdrcoop.controller.self_interference import limit_with
from sdrcoop.errors import InputError
from sdrcoop.names import suggest
from sdrcoop.relay import make_plan
from sdrcoop.relay.plan import code_of
from sdrcoop.relay.planner import check_route_length
from sdrcoop.results import Scheme
from sdrcoop.results.records import Role
from sdrcoop.routing import (
    Network,
    RouteOptions,
    RouteRate,
    RouteResult,
    evaluate,
    find_route,
    limit_db,
    outage_limit_db,
)
from sdrcoop.strategies import STRATEGIES

_FIRST_RELEASE = "0.1.0"
"""Its agents send and hear only the code's own modulation."""


def check_fit(experiment: Experiment, names: Sequence[str], where: str) -> None:
    """Refuse, before any work, an experiment that names unknown nodes or an impossible code."""
    named = [("source", experiment.source), ("destination", experiment.destination)]
    named += [("exclude", name) for name in experiment.exclude]
    named += [("route", name) for scheme in experiment.schemes for name in scheme.route or ()]
    for key, name in named:
        if name not in names:
            raise InputError(
                f"the experiment's {key} names {name!r}, not a node of {where}. {suggest(name, names)}"
            )
    for config in configs_of(experiment):
        code_of(config.code or experiment.code)
        check_route_length(len(config.route or ()))


def tasks_of(
    journal: Journal, experiment: Experiment, network: Network, sounding: int, *, coherent: bool
) -> Iterator[Task]:
    """The experiment's schemes that can run on this network."""
    # Whatever the schemes are, an unreachable destination is one clear error.
    find_route(network, experiment.source, experiment.destination, RouteOptions(strategy="sh"))
    sounded = journal.log.sounding(sounding)
    fades_db = experiment.channel.deviation_db or fading_db(sounded.links)
    newest = {radio.node: radio.agent_version for radio in journal.log.radios()}
    mixed = _FIRST_RELEASE not in newest.values()
    blanked = blanked_share(journal.log.sounding(1).levels)  # a rate sweep's codes must stay the same
    for index, config in enumerate(configs_of(experiment)):
        if missing := set(config.route or ()) - set(network.names):
            route = ">".join(config.route or ())
            journal.event("scheme_skipped", f"The route {route} cannot run without node {min(missing)!r}.")
        else:
            yield Task(
                experiment,
                index,
                config,
                network,
                sounding,
                sounded.levels,
                coherent,
                mixed,
                blanked,
                fades_db,
            )


def current_schemes(
    journal: Journal,
    experiment: Experiment,
    network: Network,
    sounding: int,
    *,
    coherent: bool,
    finished: Sequence[Scheme] = (),
) -> list[Scheme]:
    """The schemes that serve the experiment on this sounding. They are chosen once, and then remembered.

    A route that was used before goes on with its results and its schedule. Schemes that are `finished` are
    not routed again, unless they have lost a node.
    """
    log = journal.log
    stored = {scheme.id: scheme for scheme in log.schemes()}
    routed = log.get("routed")
    in_use = [stored[number] for number in routed["schemes"]] if routed else []
    if routed and routed["sounding"] == sounding:
        return in_use
    known = {(scheme.slot, scheme.route): scheme for scheme in stored.values()}
    schemes = []
    for task in tasks_of(journal, experiment, network, sounding, coherent=coherent):
        before = [scheme for scheme in in_use if scheme.slot == task.index]
        if before and all(s in finished and set(s.route) <= set(network.names) for s in before):
            schemes += before
            continue
        route, result, shunned = task.config.route, None, None
        if route is None:
            result, shunned = best_route(task)
            route = kept_route(task, result.best.route, before[0].route if before else None)
        for rank, nodes in enumerate([route, *task.alternatives(network, route, needed_bits(task))]):
            found = result if result and result.best.route == nodes else None
            scheme = known.get((task.index, nodes)) or log.add_scheme(
                build(task, nodes, task.code, "alternative" if rank else "chosen", result=found)
            )
            if scheme not in before:
                journal.event("rerouted" if routed else "routed", _describe(scheme, found, experiment))
            schemes.append(scheme)
        if shunned and not before:
            journal.event("self_interference", _shunned(task, shunned))
    log.set(routed={"sounding": sounding, "schemes": [scheme.id for scheme in schemes]})
    return schemes


def settle(
    network: Network, best: RouteRate, before: Sequence[str] | None, bits_per_symbol: float
) -> RouteRate:
    """The route in use `before`, unless `best` is clearly better. Noise alone must not look like change."""
    if before is None or not set(before) <= set(network.names):
        return best
    kept = evaluate(network, before, best.strategy, best.codewords, best.window)
    kept_db, best_db = (limit_db(network, route, bits_per_symbol) for route in (kept, best))
    return kept if kept.rate > 0 and kept_db <= best_db + CLEARLY_BETTER_DB else best


def build(
    task: Task,
    route: tuple[str, ...],
    code: CodeConfig,
    role: Role,
    *,
    result: RouteResult | None = None,
    power_db: float | None = None,
) -> Scheme:
    """Plan `code` on `route`. `result` is the search that found it, and `power_db` is for a rate sweep."""
    check_route_length(len(route))
    experiment, config, packet = task.experiment, task.config, code_of(code)
    network, rate, bits = task.network.subset(route), task.rate(route), packet.bits_per_symbol
    clean_db = limit_db(network, rate, bits, coherent=task.coherent)
    at_limit = network.scaled(clean_db if math.isfinite(clean_db) else 0.0)
    shared = task.for_outage(task.rate(route, at_limit), bits, at_limit)
    plan = make_plan(
        at_limit.snr,
        code,
        strategy=config.strategy,
        splits=rate.splits,
        window=config.window,
        on_failure=experiment.on_failure,
        messages=experiment.burst,
        coherent=task.coherent,
        duplex=task.duplex,
        fading=task.fading,
        mixed_modulation=task.mixed_modulation,
        slots=shared.slots if shared.fixed_slots else None,
        blanked=task.blanked,
    )
    limit = limit_with(network, rate, bits, task.relays, task.coherent)
    if task.fading:
        planned = evaluate(
            network, route, config.strategy, config.codewords, config.window, task.duplex, plan.slots
        )
        limit = clean_db = outage_limit_db(network, planned, bits, task.fading, experiment.target_per)
    measurable = not task.coherent and power_db is None and math.isfinite(clean_db)
    return Scheme(
        slot=task.index,
        sounding=task.sounding,
        strategy=config.strategy,
        route=route,
        codewords=config.codewords,
        window=config.window,
        coherent=task.coherent and config.codewords == "correlated",
        rate=rate.rate,
        limit_db=limit if math.isfinite(limit) else None,
        bottleneck=shared.bottleneck,
        dropped=result.dropped if result else (),
        payload_bits=packet.payload_bits,
        packet_symbols=packet.symbols,
        plan=msgspec.json.encode(plan).decode(),
        clustered=bool(task.fading_db) or _cascades(network, rate, bits, clean_db),
        duplex=task.mode,
        code=_code_text(code, experiment.code) if power_db is not None or code != experiment.code else None,
        role=role,
        power_db=power_db,
        clean_limit_db=clean_db if math.isfinite(clean_db) else None,
        code_loss_db=code_loss_db(plan, at_limit.snr) if measurable else None,
        fading_db=task.fading_db,
        beside_full=any((other.duplex or experiment.duplex) == "full" for other in configs_of(experiment)),
    )


def _cascades(network: Network, rate: RouteRate, bits_per_symbol: float, limit: float) -> bool:
    """Whether the scheme works only while its nodes cancel earlier messages, so that one loss brings more."""
    if not STRATEGIES[rate.strategy].cancels or len(rate.route) == 2 or rate.duplex == "half":
        return False
    uncancelled = limit_db(network, evaluate(network, rate.route, "mh"), bits_per_symbol)
    return not uncancelled < limit + CLEARLY_BETTER_DB


def _code_text(code: CodeConfig, usual: CodeConfig) -> str:
    text = f"{code.modulation.upper().replace('QAM', '-QAM')} at rate {code.rate:.3g}"
    text += f", K = {code.info_bits}" * (code.info_bits != usual.info_bits)
    return text + f", {code.iterations} iterations" * (code.iterations != usual.iterations)


def _shunned(task: Task, route: tuple[str, ...]) -> str:
    return (
        f"{task.config.strategy.upper()} avoids {'>'.join(route)}, which the links alone would favour, "
        "for the self-interference that its relays cannot cancel. Isolate their antennas, or set "
        'duplex = "half". "muted" emulates perfect cancellation.'
    )


def _describe(scheme: Scheme, result: RouteResult | None, experiment: Experiment) -> str:
    limit = "no power is enough" if scheme.limit_db is None else f"limit {scheme.limit_db:.2f} dB"
    text = f"{scheme.label}: {limit}."
    if result and result.dropped:
        text += (
            f" Pruning dropped {', '.join(result.dropped)} at a cost of {result.loss_db:.2f} dB "
            f"(prune_db = {experiment.prune_db:g})."
        )
    if result and not result.proven:
        text += " This route is not proven to be the best."
    if scheme.codewords == "correlated" and not scheme.coherent:
        text += " Free-running radios get no coherent gain, and the limit allows for that."
    return text
