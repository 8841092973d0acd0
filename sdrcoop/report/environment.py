"""Importing matplotlib whatever the user's settings for it are. Our figures use none of them."""

import importlib
import importlib.util
import os
import sys
from contextlib import chdir, nullcontext, suppress
from pathlib import Path


def import_matplotlib() -> None:
    """Import matplotlib, which by itself fails on an unknown MPLBACKEND or an unreadable matplotlibrc.

    A notebook sets MPLBACKEND for the commands that it starts, though their Python may lack that backend.
    Settings that are valid still hold for the caller's own plots.
    """
    spec = None if "matplotlib" in sys.modules else importlib.util.find_spec("matplotlib")
    if spec is None or spec.origin is None:
        return
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        # A matplotlibrc in the working folder comes before all others, and mpl-data holds the default one.
        with chdir(Path(spec.origin).with_name("mpl-data")) if _settings_are_unreadable() else nullcontext():
            matplotlib = importlib.import_module("matplotlib")
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend


def _settings_are_unreadable() -> bool:
    """Whether the matplotlibrc that matplotlib would choose is forbidden to us, or is not UTF-8."""
    named, home = os.environ.get("MATPLOTLIBRC", ""), os.path.expanduser("~")
    usual = (
        os.path.join(os.environ.get("XDG_CONFIG_HOME") or os.path.join(home, ".config"), "matplotlib"),
        os.path.join(home, ".matplotlib"),
        os.path.join(os.environ.get("LOCALAPPDATA", home), "matplotlib"),
    )
    folders = [os.environ["MPLCONFIGDIR"]] if os.environ.get("MPLCONFIGDIR") else usual
    paths = ["matplotlibrc", named, *(os.path.join(folder, "matplotlibrc") for folder in (named, *folders))]
    try:
        for path in filter(os.path.isfile, paths):
            Path(path).read_text(encoding="utf-8")
            break
    except (OSError, ValueError):
        return True
    return False
