"""Testbed and experiment files."""

from sdrcoop.config.air import SimConfig
from sdrcoop.config.checks import check_testbed
from sdrcoop.config.code import CodeConfig
from sdrcoop.config.experiment import Experiment, SchemeConfig
from sdrcoop.config.experiment_checks import check_experiment
from sdrcoop.config.load import load_experiment, load_testbed
from sdrcoop.config.network import sim_network
from sdrcoop.config.testbed import ControlConfig, NodeConfig, RadioConfig, SoundingConfig, Testbed

__all__ = [
    "CodeConfig",
    "ControlConfig",
    "Experiment",
    "NodeConfig",
    "RadioConfig",
    "SchemeConfig",
    "SimConfig",
    "SoundingConfig",
    "Testbed",
    "check_experiment",
    "check_testbed",
    "load_experiment",
    "load_testbed",
    "sim_network",
]
