"""A network as the plainest gain file, which every command reads without options."""

import csv
import math
from pathlib import Path

from sdrcoop.errors import InputError
from sdrcoop.routing.network import Network


def write_gains(network: Network, path: Path) -> None:
    """Write a list of links. An existing file is never replaced."""
    try:
        with path.open("x", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(["tx", "rx", "snr_db"])
            for tx, row in zip(network.names, network.snr, strict=True):
                heard = zip(network.names, row.tolist(), strict=True)
                links = [(tx, rx, 10 * math.log10(snr)) for rx, snr in heard if snr]
                writer.writerows(links or [(tx, tx, "")])  # A node that reaches no other is still listed.
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another name.") from None
