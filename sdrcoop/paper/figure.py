"""The paper's figure of DF's gain over MH and SH, against the length of the route."""

import csv
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from sdrcoop.errors import InputError, StorageError
from sdrcoop.paper.statistics import LONGEST_LINE, LineRates

_FILES = ("df-gain.csv", "df-gain.pdf", "df-gain.png")


def check_folder(folder: Path, overwrite: bool = False) -> None:
    """Refuse a folder in which `save_figure` would replace something."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder.")
    for name in _FILES:
        if (folder / name).exists() and not overwrite:
            raise InputError(f"{folder / name} exists. Choose another folder, or add --overwrite.")


def save_figure(lines: Sequence[LineRates], folder: Path, overwrite: bool = False) -> list[Path]:
    """Write the figure as PDF and PNG, and its data as CSV. Returns the paths."""
    from sdrcoop.report.environment import import_matplotlib

    import_matplotlib()
    from matplotlib.figure import Figure

    check_folder(folder, overwrite)
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    axes = figure.subplots()
    for case, style, fill in zip(
        dict.fromkeys(rates.case for rates in lines), ("-", "--"), ("full", "none"), strict=True
    ):
        chosen = [rates for rates in lines if rates.case == case]
        for other, marker, colour in (("mh", "o", "#0072b2"), ("sh", "s", "#d55e00")):
            axes.semilogy(
                [rates.nodes for rates in chosen],
                [rates.df / getattr(rates, other) for rates in chosen],
                label=f"DF / {other.upper()}, {case}",
                color=colour,
                linestyle=style,
                marker=marker,
                markersize=3.5,
                fillstyle=fill,
            )
    axes.plot(LONGEST_LINE, 100, "k*", markersize=10, label="the paper: about 100")
    axes.set(xlabel="Nodes on the route", ylabel="Ratio of mean rates")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="lower right")

    table, *pictures = paths = [folder / name for name in _FILES]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with table.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(field.name for field in dataclasses.fields(LineRates))
            writer.writerows(map(dataclasses.astuple, lines))
        for picture in pictures:
            figure.savefig(picture, dpi=200)
    except OSError as error:
        raise StorageError(f"cannot write to {folder}: {error.strerror}.") from None
    return paths
