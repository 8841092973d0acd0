"""From an experiment and an SNR matrix to routes, limits and block schedules."""

import math
from collections.abc import Sequence

import msgspec

from sdrcoop.config import Experiment, SchemeConfig
from sdrcoop.controller.journal import Journal
from sdrcoop.errors import InputError
from sdrcoop.names import suggest
from sdrcoop.relay import make_plan
from sdrcoop.relay.plan import code_of
from sdrcoop.results import Scheme
from sdrcoop.results.plans import plan_of
from sdrcoop.routing import Network, RouteOptions, RouteRate, RouteResult, evaluate, find_route, limit_db
from sdrcoop.strategies import STRATEGIES

WATERFALL_DB = 1.5
"""About how much more SINR the code needs than a Gaussian one."""

_CLEARLY_BETTER_DB = 0.2
_DEFAULT = tuple(SchemeConfig(strategy=strategy) for strategy in STRATEGIES)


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
    code_of(experiment.code)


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

    A route that was used before goes on with its results and its schedule. A scheme that is `finished`
    is not routed again, unless it has lost a node.
    """
    log = journal.log
    stored = {scheme.id: scheme for scheme in log.schemes()}
    routed = log.get("routed")
    if routed and routed["sounding"] == sounding:
        return [stored[number] for number in routed["schemes"]]
    # Whatever the schemes are, an unreachable destination is one clear error.
    find_route(network, experiment.source, experiment.destination, RouteOptions(strategy="sh"))
    known = {(scheme.slot, scheme.route): scheme for scheme in stored.values()}
    before = {stored[number].slot: stored[number].route for number in routed["schemes"]} if routed else {}
    schemes = []
    for index, config in enumerate(experiment.schemes or _DEFAULT):
        if done := [s for s in finished if s.slot == index and set(s.route) <= set(network.names)]:
            schemes += done
            continue
        if missing := set(config.route or ()) - set(network.names):
            route = ">".join(config.route or ())
            journal.event("scheme_skipped", f"The route {route} cannot run without node {min(missing)!r}.")
            continue
        result = None if config.route else _search(experiment, config, network)
        nodes = config.route or ()
        if result:
            nodes = settle(network, result.best, before.get(index), _needed_bits(experiment)).route
        scheme = known.get((index, nodes)) or log.add_scheme(
            _build(
                experiment, config, network, nodes, result, index=index, sounding=sounding, coherent=coherent
            )
        )
        if nodes != before.get(index):
            journal.event("rerouted" if routed else "routed", _describe(scheme, result, experiment))
        schemes.append(scheme)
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
    return kept if kept.rate > 0 and kept_db <= best_db + _CLEARLY_BETTER_DB else best


def _needed_bits(experiment: Experiment) -> float:
    """What a Gaussian code would carry at the SINR that the real code needs. Routes are chosen for this.

    The code's own rate will not do. Where interference holds a route's SINR just above that limit, the code
    needs far more power, and a poor MH route would flatter DF.
    """
    return math.log2(1 + (2 ** code_of(experiment.code).bits_per_symbol - 1) * 10 ** (WATERFALL_DB / 10))


def _search(experiment: Experiment, config: SchemeConfig, network: Network) -> RouteResult:
    options = RouteOptions(
        algorithm=experiment.router,
        strategy=config.strategy,
        codewords=config.codewords,
        window=config.window,
        prune_db=experiment.prune_db,
        max_nodes=experiment.max_nodes,
        exclude=tuple(name for name in experiment.exclude if name in network.names),
        bits_per_symbol=_needed_bits(experiment),
    )
    return find_route(network, experiment.source, experiment.destination, options)


def _build(
    experiment: Experiment,
    config: SchemeConfig,
    network: Network,
    route: tuple[str, ...],
    result: RouteResult | None,
    *,
    index: int,
    sounding: int,
    coherent: bool,
) -> Scheme:
    code = code_of(experiment.code)
    rate = evaluate(network, route, config.strategy, config.codewords, config.window)
    limit = limit_db(network, rate, code.bits_per_symbol, coherent=coherent)
    at_limit = network.subset(route).scaled(limit if math.isfinite(limit) else 0.0)
    plan = make_plan(
        at_limit.snr,
        experiment.code,
        strategy=config.strategy,
        splits=rate.splits,
        window=config.window,
        on_failure=experiment.on_failure,
        messages=experiment.burst,
        coherent=coherent,
    )
    return Scheme(
        slot=index,
        sounding=sounding,
        strategy=config.strategy,
        route=route,
        codewords=config.codewords,
        window=config.window,
        coherent=coherent and config.codewords == "correlated",
        rate=rate.rate,
        limit_db=limit if math.isfinite(limit) else None,
        bottleneck=evaluate(at_limit, route, config.strategy, config.codewords, config.window).bottleneck,
        dropped=result.dropped if result else (),
        payload_bits=code.payload_bits,
        packet_symbols=code.symbols,
        plan=msgspec.json.encode(plan).decode(),
        clustered=_cascades(network, rate, code.bits_per_symbol, limit),
    )


def _cascades(network: Network, rate: RouteRate, bits_per_symbol: float, limit: float) -> bool:
    """Whether the scheme works only while its nodes cancel earlier messages, so that one loss brings more."""
    if not STRATEGIES[rate.strategy].cancels or len(rate.route) == 2:
        return False
    uncancelled = limit_db(network, evaluate(network, rate.route, "mh"), bits_per_symbol)
    return not uncancelled < limit + _CLEARLY_BETTER_DB


def limit_on(network: Network, scheme: Scheme, rate: RouteRate) -> float | None:
    """The limit of a scheme on other links than it was routed on. `rate` has its route and power splits."""
    limit = limit_db(network, rate, plan_of(scheme).packet_code.bits_per_symbol, coherent=scheme.coherent)
    return limit if math.isfinite(limit) else None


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
