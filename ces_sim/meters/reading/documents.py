"""Find a document's format from its content, whatever its name, and read its channels."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ces_sim.errors import InputError
from ces_sim.meters.reading import cells, files, green_button, limits, nem12, vocabulary, words, workbooks
from ces_sim.meters.reading.channels import Channel, follow
from ces_sim.meters.reading.notes import listed, quoted
from ces_sim.meters.reading.proposer import signs, structure
from ces_sim.meters.reading.proposer.draft import Draft
from ces_sim.meters.reading.request import Request, as_list
from ces_sim.scenario.base import nearest
from ces_sim.timeseries.series import STORED_FRAME, UsedRecipe

_XML = re.compile(r"\s*<")


def content_of(document: files.Document, request: Request) -> Iterator[Draft | Channel]:
    """A draft recipe for each table, or the channels of a format that needs no recipe."""
    origin, head = document.origin, document.read(4)
    if head in (files.ZIP, workbooks.OLD_EXCEL):
        yield from _sheets(document, request)
    elif head == b"PAR1":
        is_frame = bool(STORED_FRAME.fullmatch(document.name))
        yield frame_draft(origin, cells.parquet_frame(document), request, is_frame=is_frame)
    elif _XML.match(text := cells.text_of(document, request := structure.encoding(document, request))):
        yield from green_button.channels_in(document, text, request)
    elif opening := nem12.OPENING.search(text[:2000]):
        yield from nem12.channels_in(origin, text, opening[1] or opening[2], request)
    else:
        delimiter = request.recipe.delimiter or structure.separator(text)
        yield Draft(origin, request.with_keys(delimiter=delimiter), cells.split(origin, text, delimiter))


def channels_of(document: files.Document, request: Request, flow: str | None = None) -> list[Channel]:
    name, channels = files.stem_of(document.name), []
    for part in list(content_of(document, request)):
        if isinstance(part, Channel):
            channels.append(part)
        else:
            channels += table_channels(replace(part, name=name, flow=part.flow or flow))
    count = len({channel.building for channel in channels})
    limits.require_count(document.origin, count, "buildings", limits.MAX_BUILDINGS)
    return channels


def frame_draft(origin: str, frame: Any, request: Request, *, is_frame: bool = True) -> Draft:
    grid, zone = cells.of_frame(origin, frame)
    zone = zone or request.recipe.stamp_timezone
    request = request.with_keys(header_row=1, delimiter=None, stamp_timezone=zone)
    unit = request.default_unit or ("kW" if is_frame else None)
    return Draft(origin, replace(request, default_unit=unit), grid, is_frame=is_frame)


def table_channels(draft: Draft) -> list[Channel]:
    """Infer the table's recipe, and read its channels with that recipe alone."""
    request = signs.propose(draft)
    if unread := tuple(signs.left_out(draft)):
        request.notes.assume("reading.left_out", at=draft.origin, unread=listed(unread))
    keys = request.recipe.model_dump(mode="json", exclude_defaults=True)
    recipe = UsedRecipe(draft.origin, keys, unread, draft.layout, place=request.path[-1])
    return [replace(c, recipe=recipe) for c in follow(draft.origin, draft.cells, request, draft.timed.times)]


def _sheets(document: files.Document, request: Request) -> Iterator[Draft]:
    """The sheets that are asked for, or the one with readings of electricity, or one for each flow."""
    origin, sheets = document.origin, workbooks.sheets_of(document)
    said, by_key = {n: words.heading(n) for n in sheets}, {words.name_key(n): n for n in sheets}
    for name in (name for name in as_list(request.recipe.sheet) if words.name_key(name) not in by_key):
        raise InputError(f"{origin}: there is no sheet {quoted(name)}. {nearest(name, sheets)}")
    if not (names := list({by_key[words.name_key(name)]: 0 for name in as_list(request.recipe.sheet)})):
        names = [name for name, grid in sheets.items() if structure.first_reading(grid) is not None]
        names = [n for n in names if not said[n].words & vocabulary.COMMODITY] or names or [*sheets][:1]
        if others := [quoted(name) for name, grid in sheets.items() if name not in names and len(grid)]:
            request.notes.assume("reading.sheets_left_out", at=origin, sheets=listed(others))
        if len(names) > max(len({said[name].flow for name in names if not said[name].extra} - {None}), 1):
            ways = {f"only {quoted(name)}": name for name in names[:12]} | {"they are one download": names}
            raise request.ask(f"{origin}: several sheets hold readings.", "sheet", ways)
    for name in names:
        own = request.with_keys(sheet=name if len(sheets) > 1 else None, delimiter=None)
        place = f"{origin}, sheet {quoted(name)}" if len(sheets) > 1 else origin
        flow = said[name].flow if names[1:] and not said[name].extra else None
        yield Draft(place, own, sheets[name], flow=flow)
