"""How a link's gain varies. The simulated air and `simulate` both use this description."""

import math
from typing import Annotated, Literal, TypeAlias

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from sdrcoop.errors import InputError

FadingKind: TypeAlias = Literal["none", "rayleigh", "rician"]
KFactor: TypeAlias = Annotated[float, Meta(ge=-40, le=60)]


class Fading(Struct, frozen=True, forbid_unknown_fields=True):
    """A link's complex gain is h = √(K/(K+1)) + √(1/(K+1))·w, with w circular Gaussian, so E|h|² = 1.

    Attributes:
        fading: "none" is K = ∞, "rayleigh" is K = 0, and "rician" takes K from `k_db`.
        k_db: The power of the steady path over that of the scattered ones, in dB.

    >>> Fading("rician", k_db=10).scattered_share == 1 / 11
    True
    """

    fading: FadingKind = "none"
    k_db: KFactor | None = None

    def __post_init__(self) -> None:
        if (self.fading == "rician") != (self.k_db is not None):
            raise InputError('`k_db` goes with fading = "rician": give both, or neither.')

    @property
    def scattered_share(self) -> float:
        """The part of a link's mean power that varies, 1 / (K + 1)."""
        if self.k_db is not None:
            return 1 / (1 + math.pow(10, self.k_db / 10))
        return 1.0 if self.fading == "rayleigh" else 0.0

    @property
    def deviation_db(self) -> float:
        """The standard deviation of the power over its mean, as decibels to the first order."""
        return 10 / math.log(10) * math.sqrt(1 - (1 - self.scattered_share) ** 2)

    def gain(self, scatter: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """h, for values of w. They may be independent draws, or a process in time."""
        return math.sqrt(1 - self.scattered_share) + math.sqrt(self.scattered_share) * scatter
