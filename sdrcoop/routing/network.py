"""A network as routing sees it: named nodes, and the SNR of every directed link."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sdrcoop.arrays import Floats
from sdrcoop.errors import InputError
from sdrcoop.names import check_node_name, suggest

MAX_SNR_DB = 1000.0
"""Far above any radio's, and low enough that sums and products of SNRs stay finite."""


@dataclass(frozen=True, eq=False)
class Network:
    """`snr[i, j]` is the linear SNR at node j when node i sends alone, and 0 where there is no link.

    The SNR is taken over node j's own noise, so receivers may differ, and so may a link's two directions.

    Attributes:
        names: The nodes, in the order of the matrix's rows and columns.
        snr: The linear SNRs, rows transmitting. It is a read-only copy, with its diagonal set to 0.

    Raises:
        InputError: A name is repeated or unusable, the matrix is not square, or an SNR is negative or NaN.

    >>> Network(("a", "b"), [[0, 10], [4, 0]]).snr.tolist()
    [[0.0, 10.0], [4.0, 0.0]]
    """

    names: tuple[str, ...]
    snr: Floats

    def __post_init__(self) -> None:
        names = tuple(check_node_name(str(name)) for name in self.names)
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"the node name {repeated[0]!r} is used twice. Give each node its own.")
        snr = _real_array(self.snr, "SNRs")
        if snr.shape != (len(names), len(names)):
            raise InputError(f"{len(names)} nodes need a square table of that size, not {snr.shape}.")
        np.fill_diagonal(snr, 0.0)
        valid = (snr >= 0) & (snr <= 10 ** (MAX_SNR_DB / 10))
        if not valid.all():
            tx, rx = np.argwhere(~valid)[0]
            raise InputError(
                f"the link from {names[tx]!r} to {names[rx]!r} has a linear SNR of {snr[tx, rx]:g}. "
                f"It must be 0, for no link, or positive and at most {MAX_SNR_DB:g} dB."
            )
        snr.flags.writeable = False
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "snr", snr)

    @classmethod
    def from_db(cls, names: Sequence[str], snr_db: ArrayLike) -> "Network":
        """From SNRs in dB, rows transmitting. NaN and -inf mean no link.

        >>> Network.from_db(["a", "b"], [[0, 20], [float("nan"), 0]]).snr.tolist()
        [[0.0, 100.0], [0.0, 0.0]]
        """
        snr_db = _real_array(snr_db, "SNRs")
        return cls(tuple(names), np.where(np.isnan(snr_db), 0.0, _linear(snr_db)))

    @classmethod
    def from_positions(
        cls,
        names: Sequence[str],
        positions: ArrayLike,
        path_loss_exponent: float = 2.0,
        snr_at_1m_db: float = 0.0,
    ) -> "Network":
        """The paper's model: at a distance of d metres, the SNR is the SNR at 1 m times d^-η.

        Args:
            names: The nodes.
            positions: Each node's coordinates in metres, or one number for each node of a line.
            path_loss_exponent: η, which is 2 in free space.
            snr_at_1m_db: The SNR of a link 1 m long.

        Raises:
            InputError: Two nodes are at one position, or a number is out of range.

        >>> Network.from_positions(["a", "b"], [0, 2]).snr.tolist()
        [[0.0, 0.25], [0.25, 0.0]]
        """
        points = _real_array(positions, "positions")
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or len(points) != len(names) or not np.isfinite(points).all():
            raise InputError(f"each of the {len(names)} nodes needs one position, of finite numbers.")
        if not 0 < path_loss_exponent <= 10:
            raise InputError(
                f"the path loss exponent must be above 0 and at most 10, not {path_loss_exponent}."
            )
        if not abs(snr_at_1m_db) <= MAX_SNR_DB:
            raise InputError(f"the SNR at 1 m must be within ±{MAX_SNR_DB:g} dB, not {snr_at_1m_db}.")
        squared = np.zeros((len(points), len(points)))
        with np.errstate(over="ignore"):
            for axis in points.T:
                squared += np.subtract.outer(axis, axis) ** 2
            np.fill_diagonal(squared, np.inf)
            if not squared.all():
                first, second = np.argwhere(squared == 0)[0]
                raise InputError(
                    f"nodes {names[first]!r} and {names[second]!r} are at the same position, "
                    "where path loss is undefined. Move one."
                )
            return cls(tuple(names), squared ** (-path_loss_exponent / 2) * _linear(snr_at_1m_db))

    def index(self, name: str) -> int:
        """The row and column of that node. An unknown name raises `InputError`.

        >>> Network.from_positions(["a", "b"], [0, 1]).index("b")
        1
        """
        try:
            return self._indices[name]
        except KeyError:
            raise InputError(f"the network has no node {name!r}. {suggest(str(name), self.names)}") from None

    def scaled(self, db: float) -> "Network":
        """The same network with every transmit power raised by `db`.

        >>> Network.from_positions(["a", "b"], [0, 1]).scaled(10).snr.tolist()
        [[0.0, 10.0], [10.0, 0.0]]
        """
        if not abs(db) <= MAX_SNR_DB:
            raise InputError(f"a change of power must be within ±{MAX_SNR_DB:g} dB, not {db}.")
        return Network(self.names, self.snr * _linear(db))

    def subset(self, names: Sequence[str]) -> "Network":
        """Only those nodes, in that order.

        >>> Network.from_positions(["a", "b", "c"], [0, 1, 2]).subset(["c", "a"]).snr.tolist()
        [[0.0, 0.25], [0.25, 0.0]]
        """
        kept = [self.index(name) for name in names]
        return Network(tuple(names), self.snr[np.ix_(kept, kept)])

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}


def _linear(db: Floats | float) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.power(10.0, np.divide(db, 10)))


def _real_array(values: ArrayLike, what: str) -> Floats:
    try:
        if not np.iscomplexobj(values):
            return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise InputError(f"the {what} must be real numbers, in rows of one length.")
