"""The rules that span several keys of an experiment."""

from msgspec import structs

from sdrcoop.config.checks import repeats_in
from sdrcoop.config.convert import convert
from sdrcoop.config.experiment import Experiment, SchemeConfig
from sdrcoop.errors import InputError
from sdrcoop.names import check_node_name
from sdrcoop.routing.rates import check_scheme
from sdrcoop.strategies import STRATEGIES


def check_experiment(experiment: Experiment) -> Experiment:
    """Return `experiment` as loading it would. Whether its nodes exist is checked when it is run.

    Raises:
        InputError: A value is out of range, or two keys do not go together.

    >>> scheme = SchemeConfig(route=("a>b>c",))
    >>> check_experiment(Experiment(source="a", destination="c", schemes=(scheme,))).schemes[0].route
    ('a', 'b', 'c')
    """
    if callable(router := experiment.router):
        return structs.replace(check_experiment(structs.replace(experiment, router="nnsa")), router=router)
    experiment = convert(experiment, Experiment)
    _check_sweep(experiment)
    ends = (experiment.source, experiment.destination)
    for name in (*ends, *experiment.exclude):
        check_node_name(name)
    if experiment.source == experiment.destination:
        raise InputError(f"the source and the destination are both {ends[0]!r}. Choose two different nodes.")
    for name in ends:
        if name in experiment.exclude:
            raise InputError(f"{name!r} is an end of the route, so it cannot be in `exclude`.")
    if powers := repeats_in(experiment.power_db or ()):
        raise InputError(
            f"`power_db` has {powers[0]:g} twice. For more packets at one power, raise `packets`."
        )

    schemes: list[SchemeConfig] = []
    seen = []
    for number, scheme in enumerate(experiment.schemes, 1):
        try:
            schemes.append(_checked_scheme(scheme, experiment))
            relays = STRATEGIES[scheme.strategy].relays
            seen.append(schemes[-1] if relays else structs.replace(schemes[-1], route=ends))
            if seen[-1] in seen[:-1]:
                raise InputError(f"it repeats number {seen.index(seen[-1]) + 1}. Remove one.")
        except InputError as error:
            raise InputError(f"[[scheme]] number {number}: {error}") from None
    return structs.replace(experiment, schemes=tuple(schemes))


def _check_sweep(experiment: Experiment) -> None:
    if experiment.sweep == "rate" and experiment.power_db is None:
        raise InputError(
            'sweep = "rate" finds the highest rate at each power. List the powers in `power_db`.'
        )
    if experiment.sweep == "rate" and experiment.precision_db is not None:
        raise InputError('`precision_db` is for sweep = "power". To confirm a rate better, raise `packets`.')


def _checked_scheme(scheme: SchemeConfig, experiment: Experiment) -> SchemeConfig:
    half = (scheme.duplex or experiment.duplex) == "half"
    check_scheme(scheme.strategy, scheme.codewords, scheme.window, "half" if half else "full")
    route = scheme.route
    if route is None:
        return scheme
    if len(route) == 1:  # As the outputs write it: "a>b>d".
        route = tuple(name.strip() for name in route[0].split(">"))
    shown = ">".join(map(check_node_name, route))
    if route[:1] != (experiment.source,) or route[-1:] != (experiment.destination,):
        raise InputError(
            f"the route {shown!r} must start at the source, {experiment.source!r}, and end at the "
            f"destination, {experiment.destination!r}."
        )
    if repeated := repeats_in(route):
        raise InputError(f"the route {shown!r} visits {repeated[0]!r} twice. A node may be on it only once.")
    if not STRATEGIES[scheme.strategy].relays and len(route) != 2:
        raise InputError(f"a single-hop route has two nodes, and {shown!r} has {len(route)}.")
    for name in route:
        if name in experiment.exclude:
            raise InputError(f"the route {shown!r} uses {name!r}, which is in `exclude`.")
    return structs.replace(scheme, route=route)
