"""NR LDPC, rate matching, CRC and mapping.

`PacketCode` goes from payloads to symbols and back. `Graph`, `encode` and `Decoder` are the plain LDPC code.
"""

from sdrcoop.coding.decoder import Decoder
from sdrcoop.coding.encoder import encode
from sdrcoop.coding.graph import Graph
from sdrcoop.coding.ladder import code_ladder
from sdrcoop.coding.packet import PacketCode, RedundancyVersion

__all__ = ["Decoder", "Graph", "PacketCode", "RedundancyVersion", "code_ladder", "encode"]
