"""Soundings into and out of a log."""

import sqlite3
from collections.abc import Iterator

from msgspec import structs

from sdrcoop.results.response_record import NewSounding
from sdrcoop.results.schema import insert, select
from sdrcoop.results.sounding_records import Link, NodeLevels, Sounding


def add_sounding(db: sqlite3.Connection, sounding: Sounding) -> Sounding:
    number = insert(db, "soundings", sounding)
    for link in sounding.links:
        insert(db, "links", link, sounding=number)
    for levels in sounding.levels:
        insert(db, "levels", levels, sounding=number)
    if isinstance(sounding, NewSounding):
        for response in sounding.responses:
            insert(db, "responses", response, sounding=number)
        for reading in sounding.readings:
            insert(db, "link_readings", reading, sounding=number)
    fields = {key: getattr(sounding, key) for key in Sounding.__struct_fields__}
    return structs.replace(Sounding(**fields), id=number)


def soundings(db: sqlite3.Connection, *, newest_first: bool = False) -> Iterator[Sounding]:
    order = "DESC" if newest_first else ""
    for head in list(select(db, Sounding, f"SELECT * FROM soundings ORDER BY id {order}")):
        links = select(db, Link, "SELECT * FROM links WHERE sounding = ? ORDER BY rowid", head.id)
        levels = select(db, NodeLevels, "SELECT * FROM levels WHERE sounding = ? ORDER BY rowid", head.id)
        yield structs.replace(head, links=tuple(links), levels=tuple(levels))
