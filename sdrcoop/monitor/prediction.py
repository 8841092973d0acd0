"""The route and the gain that a bench's links and self-interference predict, for the default code."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sdrcoop.config import Experiment
from sdrcoop.controller.routes import Task, best_route, configs_of, kept_route, needed_bits
from sdrcoop.controller.self_interference import limit_with
from sdrcoop.errors import InputError
from sdrcoop.results import NodeLevels
from sdrcoop.routing import Network, RouteOptions, limit_db
from sdrcoop.strategies import Strategy

_SEARCH_S = 0.1


@dataclass(frozen=True)
class Prediction:
    """One strategy on its best route. Powers are in dB over the reference TX gain, and may be infinite.

    Attributes:
        strategy, route: What is predicted.
        ideal_db: The power that it would need if its relays cancelled their own signals perfectly.
        power_db: The power that it needs with what they leave.
        proven: Whether the search had time to prove that the route is the best.
    """

    strategy: Strategy
    route: tuple[str, ...]
    ideal_db: float
    power_db: float
    proven: bool


class _QuickTask(Task):
    def options(self, bits_per_symbol: float | None) -> RouteOptions:
        return replace(super().options(bits_per_symbol), time_limit_s=_SEARCH_S)


def predict(
    network: Network,
    levels: Sequence[NodeLevels],
    source: str,
    destination: str,
    before: Sequence[Prediction] = (),
) -> list[Prediction]:
    """One for each scheme of a default experiment, or none if nothing joins the two nodes.

    Routes are chosen as a run chooses them. One in `before` is kept unless another is clearly better.
    """
    experiment = Experiment(source=source, destination=destination)
    kept = {
        old.strategy: old.route for old in before if (old.route[0], old.route[-1]) == (source, destination)
    }
    predictions = []
    for index, config in enumerate(configs_of(experiment)):
        task = _QuickTask(
            experiment, index, config, network, 0, levels, coherent=False, mixed_modulation=False
        )
        try:
            found, _ = best_route(task)
        except InputError:
            return []
        rate = task.rate(kept_route(task, found.best.route, kept.get(config.strategy)))
        bits = needed_bits(task)
        power_db = limit_with(network, rate, bits, task.relays, coherent=False)
        ideal_db = limit_db(network, rate, bits, coherent=False)
        predictions.append(Prediction(config.strategy, rate.route, ideal_db, power_db, found.proven))
    return predictions
