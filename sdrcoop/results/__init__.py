"""The run folder: the SQLite log, its reader, CSV exports, SigMF captures and intervals."""

from sdrcoop.results.budget import LossBudget
from sdrcoop.results.campaign import LinkFading, link_fading
from sdrcoop.results.path_loss import PathLossFit, fit_path_loss
from sdrcoop.results.rates import RatePoint
from sdrcoop.results.reader import Run, read_run
from sdrcoop.results.records import Block, Burst, Event, Point, Probe, RadioRecord, Scheme
from sdrcoop.results.response_record import ImpulseResponse
from sdrcoop.results.responses import read_responses
from sdrcoop.results.sounding_records import Interference, Link, NodeLevels, Sounding
from sdrcoop.results.soundings import LinkSpread, link_spreads, network_of, route_changes
from sdrcoop.results.summary import Standing
from sdrcoop.results.thresholds import Estimate

__all__ = [
    "Block",
    "Burst",
    "Estimate",
    "Event",
    "ImpulseResponse",
    "Interference",
    "Link",
    "LinkFading",
    "LinkSpread",
    "LossBudget",
    "NodeLevels",
    "PathLossFit",
    "Point",
    "Probe",
    "RadioRecord",
    "RatePoint",
    "Run",
    "Scheme",
    "Sounding",
    "Standing",
    "fit_path_loss",
    "link_fading",
    "link_spreads",
    "network_of",
    "read_responses",
    "read_run",
    "route_changes",
]
