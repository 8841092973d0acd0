"""The files that the server gives out: the page's own, and plotly.js from its installed package."""

import importlib.util
import re
from pathlib import Path

from sdrcoop.errors import SdrcoopError

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def load_assets() -> dict[str, tuple[str, bytes]]:
    """By its path in a URL, each file's media type and content. No request ever names a file on disk."""
    paths = [*(path for path in _STATIC.iterdir() if path.suffix in _TYPES), _plotly_script()]
    assets = {path.name: (_TYPES[path.suffix], path.read_bytes()) for path in paths}
    kind, page = assets.pop("index.html")
    # plotly.js adds an inline style sheet for its maps, unless an element has that sheet's id. The content
    # security policy would refuse the sheet, and the page has no maps.
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', assets["plotly.min.js"][1])
    stand_ins = b"".join(b'<template id="%s"></template>' % name for name in ids)
    return assets | {"": (kind, page.replace(b"</head>", stand_ins + b"</head>"))}


def _plotly_script() -> Path:
    package = importlib.util.find_spec("plotly")  # importing it would take longer, and is not needed
    if package and package.origin:
        script = Path(package.origin).parent / "package_data" / "plotly.min.js"
        if script.is_file():
            return script
    raise SdrcoopError(
        "the page needs plotly's script, which is missing. Run `pip install --upgrade plotly`."
    )
