"""A list of nodes and their coordinates, in metres or in degrees."""

import logging
import math
import re

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.context import Context
from sdrcoop.routing.gainfiles.grid import node_names
from sdrcoop.routing.gainfiles.header import Header
from sdrcoop.routing.gainfiles.options import check_size
from sdrcoop.routing.network import Network

EARTH_RADIUS_M = 6_371_000.0

_METRES = "(m|meters?|metres?)?"
_OTHER_LENGTHS = "(mm|cm|km|ft|feet|inch|inches)"
_DEGREES = "(deg|degrees?|dd)?[nesw]?"
_HEIGHT = "(antenna|ant|gps)?(height|altitude|alt|elevation|elev|h)(agl|asl|amsl|msl)?"
_NAME = "node|name|id|label|node(name|id)"
_OTHER_NAME = "(station|site|host|device|mote)(name|id)?|mac"
_LATITUDE = f"(gps)?lat(itude)?{_DEGREES}"
_LONGITUDE = f"(gps)?(lon|lng|long|longitude){_DEGREES}"
_X = f"(pos|position)?x({_METRES}|{_OTHER_LENGTHS})"
POSITION = f"{_X}|{_LATITUDE}"

_log = logging.getLogger(__name__)


def is_position_list(header: Header) -> bool:
    placed = header.has(_X) or (header.has(_LATITUDE) and header.has(_LONGITUDE))
    return placed and not header.labels_a_table() and header.fits_its_rows()


def read_positions(header: Header, context: Context) -> Network:
    options = context.options
    context.refuse_unused(
        f"the columns {header.listing()} are positions, whose links follow from the SNR at 1 m",
        *("units", "noise_dbm", "tx_power_dbm", "missing", "channel", "frequency_hz"),
    )
    axes = _axes(header, context)
    if not context.roles and (levels := header.matching(".*(rssi|si?nr|pathloss).*")):
        _log.warning(
            "The rows are read as positions, so the column %r is not used. If they are links, give %s.",
            *(header.titles[levels[0]], context.say(columns={"tx": "TITLE", "rx": "TITLE"})),
        )
    name = _name_column(header, axes, context)
    names, points = [], []
    for line, cells in header.records():
        point = [
            header.grid.number(cells[column], line, "m" if len(role) == 1 else "°")
            for role, column in axes.items()
        ]
        if not all(map(math.isfinite, point)):
            flat = f" To leave heights out, give {context.say(columns={'z': ''})}."
            raise InputError(
                f"{header.grid.noun} {line}: a coordinate is missing or infinite."
                + flat * ("z" in axes and all(map(math.isfinite, point[:-1])))
            )
        points.append(point)
        names.append(str(len(points)) if name is None else cells[name])
        check_size(len(points))
    if not points:
        raise InputError(f"there are no nodes under the header {header.listing()}.")

    positions = np.array(points)
    if "latitude" in axes:
        positions = _from_degrees(positions, names)
    elif "x" in axes and "y" in axes:
        _warn_of_degrees(positions[:, :2], header, axes, context)
    account, named = context.account, {} if name is None else {"name": name}
    account.form, account.used = "a list of positions", len(points)
    account.columns = {role: header.titles[column] for role, column in (named | axes).items()}
    account.units = (
        f"{'degrees' if 'latitude' in axes else 'metres'}, with {options.snr_at_1m_db:g} dB SNR at 1 m "
        f"and a path loss exponent of {options.path_loss_exponent:g}"
    )
    return Network.from_positions(
        node_names(names), positions, options.path_loss_exponent, options.snr_at_1m_db
    )


def _axes(header: Header, context: Context) -> dict[str, int]:
    given = {role for role, title in context.roles.items() if title}
    in_degrees = given & {"latitude", "longitude"} or not (given & {"x", "y"} or header.has(_X))
    patterns = {axis: f"(pos|position)?{axis}{_METRES}" for axis in "xyz"}
    if in_degrees:
        patterns = {"latitude": _LATITUDE, "longitude": _LONGITUDE, "z": patterns["z"]}
    if not header.has(patterns["z"]):
        patterns["z"] = _HEIGHT + _METRES
    axes = {
        role: column
        for role, pattern in patterns.items()
        if (column := header.fill(role, pattern, context)) is not None
    }
    # Other columns are ignored, but not one that may be a coordinate.
    for column, key in enumerate(header.keys):
        axis = "z" if re.fullmatch(f"{_HEIGHT}({_METRES}|{_OTHER_LENGTHS})", key) else ""
        axis = axis or key.removeprefix("position").removeprefix("pos")[:1]
        if column in axes.values() or axis not in patterns or axis in context.roles:
            continue
        if axis in axes:
            _log.warning("The column %r is not used as a coordinate.", header.titles[column])
            continue
        raise InputError(
            f"{header.titles[column]!r} is not x, y or z in metres. Convert it to metres and title it "
            f"{axis!r}. If it is no coordinate, give {context.say(columns={axis: ''})}."
        )
    if not (axes.keys() >= {"latitude", "longitude"} if in_degrees else "x" in axes):
        raise InputError(
            f"the columns {header.listing()} lack x, or a latitude and a longitude. Name them with "
            f"{context.say(columns={'x': 'TITLE', 'y': 'TITLE'})}."
        )
    return axes


def _name_column(header: Header, axes: dict[str, int], context: Context) -> int | None:
    name = header.fill("name", _NAME, context)
    if name is not None or "name" in context.roles:
        return name
    if not header.titles[0]:
        return 0  # As pandas writes its index.
    name = header.fill("name", _OTHER_NAME, context)
    if name is None and len(axes) < sum(map(bool, header.titles)):
        raise InputError(
            f"none of {header.listing()} is known as the nodes' names. Give "
            f"{context.say(columns={'name': 'TITLE'})}, with no title to number the nodes."
        )
    return name


def _from_degrees(points: Floats, names: list[str]) -> Floats:
    """Metres from the centre of a spherical Earth. Its distances are within 0.6% of the true ones."""
    for name, (latitude, longitude) in zip(names, points[:, :2], strict=True):
        if abs(latitude) > 90 or not -180 <= longitude <= 360:
            raise InputError(
                f"node {name!r} is at latitude {latitude:g} and longitude {longitude:g}, which is not on "
                "Earth. Write decimal degrees, and check that the two are not swapped."
            )
        if latitude == longitude == 0 and np.abs(points[:, :2]).max() > 1:
            raise InputError(
                f"node {name!r} is at latitude 0 and longitude 0, as a GPS receiver without a fix reports. "
                "Correct its row, or remove it."
            )
    north, east = np.radians(points[:, :2]).T
    radius = EARTH_RADIUS_M + (points[:, 2:] if points.shape[1] > 2 else 0.0)
    directions = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return np.asarray(radius * directions)


def _warn_of_degrees(points: Floats, header: Header, axes: dict[str, int], context: Context) -> None:
    """Degrees make a small cluster far from the origin. Metres are seldom laid out so."""
    extent, reach = np.ptp(points, axis=0).max(), np.abs(points).max(axis=0)
    if 0 < extent < 2 and 10 * extent < reach.max() <= 180 and reach.min() <= 90 and "x" not in context.roles:
        x, y = header.name_of(axes["x"]), header.name_of(axes["y"])
        readings = [
            f"if {north!r} is the latitude, give "
            + context.say(columns={"latitude": north, "longitude": east})
            for north, east, largest in ((y, x, reach[1]), (x, y, reach[0]))
            if largest <= 90
        ]
        _log.warning(
            "As metres, these positions put all nodes within %.2g m. They look like degrees: %s.",
            *(extent, "; ".join(readings)),
        )
