"""The run folder: the SQLite log, its reader, CSV exports, SigMF captures and intervals."""

from sdrcoop.results.reader import Run, read_run
from sdrcoop.results.records import Block, Burst, Event, Point, Probe, RadioRecord, Scheme
from sdrcoop.results.sounding_records import Interference, Link, NodeLevels, Sounding
from sdrcoop.results.soundings import LinkSpread, link_spreads, network_of, route_changes
from sdrcoop.results.summary import Standing
from sdrcoop.results.thresholds import Estimate

__all__ = [
    "Block",
    "Burst",
    "Estimate",
    "Event",
    "Interference",
    "Link",
    "LinkSpread",
    "NodeLevels",
    "Point",
    "Probe",
    "RadioRecord",
    "Run",
    "Scheme",
    "Sounding",
    "Standing",
    "link_spreads",
    "network_of",
    "read_run",
    "route_changes",
]
