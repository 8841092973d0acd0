"""Radios: the protocol, the Pluto driver, the simulated air and virtual Plutos.

Nothing here loads libiio until a Pluto is opened.
"""

from sdrcoop.errors import InputError, RadioError
from sdrcoop.radio.backends import check_backend, open_radio
from sdrcoop.radio.protocol import Capture, Radio, RadioInfo, RadioSettings, Seekable

__all__ = [
    "Capture",
    "InputError",
    "Radio",
    "RadioError",
    "RadioInfo",
    "RadioSettings",
    "Seekable",
    "check_backend",
    "open_radio",
]
