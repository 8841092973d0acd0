"""The codes that a search for the highest rate steps through."""

import contextlib
import functools

import numpy as np

from sdrcoop.coding.information import usable_bits
from sdrcoop.coding.mapping import MODULATIONS
from sdrcoop.coding.packet import HIGHEST_RATE, PacketCode
from sdrcoop.errors import InputError

_LOWEST_RATE = 0.05


@functools.lru_cache(maxsize=16)
def code_ladder(
    info_bits: int = 1024, iterations: int = 20, step_db: float = 0.2, blanked: float = 0.0
) -> tuple[PacketCode, ...]:
    """Usable codes of one length, in rising bits a symbol. Each has the modulation that needs the least SNR.

    Args:
        info_bits: K, the CRC included.
        iterations: The largest number of decoder iterations.
        step_db: How much more SNR each code's Gaussian limit is than the last one's. Short packets have
            fewer steps, since they take whole symbols.
        blanked: The share of the symbols that pulses of interference take. Higher orders then need less SNR
            sooner, since their codes have more parity.

    Returns:
        Codes from BPSK at rate 0.05 to 256-QAM at a rate near 0.92.

    >>> codes = code_ladder(1024, step_db=6)
    >>> [(code.modulation, round(code.bits_per_symbol, 1)) for code in codes[2:5]]
    [('qpsk', 0.6), ('16qam', 1.7), ('16qam', 3.3)]
    """
    if not 0.01 <= step_db <= 40:
        raise InputError(f"step_db must be from 0.01 to 40, not {step_db}")
    codes = [PacketCode(info_bits, _LOWEST_RATE, "bpsk", iterations)]
    sinr = np.geomspace(1e-3, 1e4, 1400)
    carried = {name: usable_bits(name, sinr) for name in MODULATIONS}
    for above_db in np.arange(step_db, 40, step_db):
        bits = float(np.log2(1 + (2**_LOWEST_RATE - 1) * 10 ** (above_db / 10)))
        needs = {name: int(np.searchsorted((1 - blanked) * carried[name], bits)) for name in MODULATIONS}
        for name in sorted(MODULATIONS, key=lambda name: (needs[name], -carried[name][-1] * bool(blanked))):
            rate = round(bits / MODULATIONS[name].order, 4)
            if _LOWEST_RATE <= rate <= HIGHEST_RATE:
                with contextlib.suppress(InputError):  # a short packet may not be decodable at this rate
                    code = PacketCode(info_bits, rate, name, iterations)
                    if code.symbols < codes[-1].symbols:
                        codes.append(code)
                    break
    return tuple(codes)
