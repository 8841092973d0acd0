"""A burst's plan, its schedule, and the sliding-window decoder."""

from sdrcoop.relay.node import Decision, Node, Observation
from sdrcoop.relay.plan import Plan, Stream
from sdrcoop.relay.planner import make_plan

__all__ = ["Decision", "Node", "Observation", "Plan", "Stream", "make_plan"]
