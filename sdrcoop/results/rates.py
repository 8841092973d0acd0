"""The result of a rate sweep: each scheme's highest confirmed rate at each power."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import msgspec
from msgspec import Struct

from sdrcoop.results.plans import goodput, plan_of
from sdrcoop.results.records import Point, Scheme

if TYPE_CHECKING:
    from sdrcoop.results.reader import Run


class Search(Struct, frozen=True):
    """One search of a rate sweep, as the log keeps it."""

    slot: int
    power_db: float
    route: tuple[str, ...]
    predicted: float
    """In bits per complex symbol."""
    outcome: int | None = None
    """Once it has ended, the id of the confirmation that passed, or of the lowest code if none did."""
    passed: bool = False
    at_top: bool = False


@dataclass(frozen=True)
class RatePoint:
    """The highest rate at which a scheme met `target_per` at one power. Rates are in bits per complex symbol.

    Attributes:
        scheme: The route, with the code that was confirmed. If no code passed, it has the lowest.
        power_db: The power of each sender.
        bits_per_symbol: The code's K over the symbols of all its slots. It is 0 if no code passed.
        predicted_bits_per_symbol: The paper's rate for that route and power. Under `[channel]` fading, it is
            the rate whose outage probability is `target_per`.
        goodput: Payload bits delivered for each symbol of air time. It counts the CRC, lost packets, the
            blocks in which a burst drains, and on radios the pilots and the padding.
        point: The counts of the confirmation, on packets that the search had not seen.
        at_top: Whether it is the highest code there is, so that the channel may carry more.
    """

    scheme: Scheme
    power_db: float
    bits_per_symbol: float
    predicted_bits_per_symbol: float
    goodput: float
    point: Point
    at_top: bool

    @property
    def label(self) -> str:
        """The scheme's label without its code."""
        return msgspec.structs.replace(self.scheme, code=None).label


def rate_points(run: "Run") -> tuple[RatePoint, ...]:
    schemes = {scheme.id: scheme for scheme in run.schemes}
    rows = []
    for search in msgspec.convert(run._meta.get("searches", ()), list[Search]):
        if search.outcome is not None:
            scheme = schemes[search.outcome]
            (point,) = run.curve(scheme)
            bits = plan_of(scheme).packet_code.bits_per_symbol * search.passed
            delivered = goodput(scheme, point, framed=run.kind == "run") * search.passed
            rows.append(
                RatePoint(scheme, search.power_db, bits, search.predicted, delivered, point, search.at_top)
            )
    return tuple(rows)
