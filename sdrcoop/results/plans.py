"""The plan that a scheme's record holds as JSON."""

import functools

import msgspec

from sdrcoop.relay import Plan
from sdrcoop.results.records import Scheme


@functools.lru_cache(maxsize=256)
def plan_of(scheme: Scheme) -> Plan:
    return msgspec.json.decode(scheme.plan, type=Plan)
