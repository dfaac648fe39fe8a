"""From the scenario's paths and tables to each building's channels."""

import itertools
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.reading import documents, files, limits, vocabulary
from ces_sim.meters.reading.channels import OUTFLOWS, Channel, NoElectricityError
from ces_sim.meters.reading.files import Document, stem_of
from ces_sim.meters.reading.notes import Notes, listed, quoted
from ces_sim.meters.reading.request import Request
from ces_sim.meters.reading.words import heading, name_key
from ces_sim.scenario.data import Data, FileRecipe, MeterFile, Recipe

_PICK_COLUMNS = {"column", "channels", "meters"}
# Under [data], these keys apply to the load only.
_LOAD_ONLY_KEYS = {*_PICK_COLUMNS, "rows", "running_total", "blank_is_zero", "time_headings", "headings"}


class Offer(NamedTuple):
    """A building that [data] has readings of. Its file is opened only when `channels` is called."""

    name: str
    channels: Callable[[], list[Channel]]
    named: bool = True
    """False where the name is only a fallback, taken from a lone file's name."""


Offers = dict[str, Offer]
_Parts = dict[Document, list[Channel]]


def offers(data: Data, role: str, notes: Notes, names: Sequence[str]) -> Offers:
    """The buildings of `data.load` or `data.generation`, in their own order, by `name_key`."""
    given, found = getattr(data, role), Offers()
    if isinstance(given, Mapping):
        each = [Offer(n, partial(_Source(data, f"{role}.{n}", own, notes).of, n)) for n, own in given.items()]
    else:
        each = [] if given is None else list(_Source(data, role, given, notes).offers(names))
    for offer in (one._replace(name=unicodedata.normalize("NFC", one.name)) for one in each):
        if (twin := found.setdefault(name_key(offer.name), offer)) is not offer:
            raise InputError(f"data.{role}: {quoted(twin.name)} and {quoted(offer.name)} are one name.")
    limits.require_count(f"data.{role}", len(found), "buildings", limits.MAX_BUILDINGS)
    return found


@dataclass(frozen=True)
class _Source:
    """One entry of [data], at the dotted key `place`: a path, a `MeterFile` or a DataFrame."""

    data: Data
    place: str
    given: Any
    notes: Notes

    def offers(self, names: Sequence[str]) -> Iterator[Offer]:
        if (path := self._path()) is None:
            channels = self._of_frame(self._request(names))
        elif path.is_dir():
            paths = files.meter_files(path, self.notes)
            for stem, alike in itertools.groupby(paths, lambda file: stem_of(file.name)):
                yield Offer(stem, partial(self.of, stem, list(alike)))
            return
        elif not (members := files.unpack(path))[1:]:
            channels = documents.channels_of(members[0], self._request(names))
        else:
            parts = self._parts(None, members, among_others=True)
            are_listed = {name_key(stem_of(one.name)) for one in parts} & {*map(name_key, names)}
            if are_listed or not _are_one_download(parts):
                yield from (Offer(stem_of(one.name), own.copy) for one, own in parts.items())
                return
            self.notes.assume("reading.one_download", at=str(path))
            yield Offer(stem_of(path.name), [one for own in parts.values() for one in own].copy, named=False)
            return
        for name, own in _by_building(channels).items():
            yield Offer(name or stem_of(path.name if path else "building"), own.copy, named=name is not None)

    def of(self, name: str, paths: Sequence[Path] = ()) -> list[Channel]:
        if (path := self._path()) is None:
            return _pick_meter(name, self._of_frame(self._request([name], one_building=True)))
        members = [one for file in paths or files.meter_files(path, self.notes) for one in files.unpack(file)]
        parts = self._parts(name, members, among_others=path.is_dir() or len(members) > 1)
        return [channel for own in parts.values() for channel in own]

    def _path(self) -> Path | None:
        if isinstance(path := self.given.file if isinstance(self.given, MeterFile) else self.given, Path):
            files.require_present(path, f"data.{self.place}")
            return path
        return None

    def _of_frame(self, request: Request) -> list[Channel]:
        return documents.table_channels(documents.frame_draft(f"data.{self.place}", self.given, request))

    def _request(self, names: Sequence[str], file: str | None = None, **more: Any) -> Request:
        """The request for one file. Its own keys override its source's, and those the keys under [data]."""
        data, role = self.data, self.place.split(".")[0]
        place = unicodedata.normalize("NFC", f"{self.place}/{file}" if file else self.place)
        names_of_keys = {*Recipe.model_fields, "net"} - (set() if role == "load" else _LOAD_ONLY_KEYS)
        keys = {key: getattr(data, key) for key in names_of_keys}
        for own in (self.given, data.recipes.get(self.place), data.recipes.get(place)):
            given = own.model_dump(exclude={"file"}, exclude_defaults=True) if isinstance(own, Recipe) else {}
            keys |= dict.fromkeys(_PICK_COLUMNS if given.keys() & _PICK_COLUMNS else ()) | given
        more["only_file"] = place == "load" and data.generation is None and place not in data.recipes
        terms = (role, self.notes, data.gaps, data.named_zone, data.unit, tuple(names))
        return Request(FileRecipe(**keys), ("data", "recipes", place), *terms, **more)

    def _parts(self, name: str | None, members: Sequence[Document], *, among_others: bool) -> _Parts:
        """Each file's channels. If file names differ only in a flow or commodity, they say which it is."""
        said = {one: heading(stem_of(one.name)) for one in members}
        rests = {frozenset(filter(str.isalpha, one.extra - vocabulary.FOREIGN)) for one in said.values()}
        names_tell, others = len(rests) == 1, vocabulary.COMMODITY | {"daily", "tages"}
        is_two_way = names_tell and len({one.flow in OUTFLOWS for one in said.values()}) == 2
        parts, problems = {}, Notes()
        for one in [m for m in members if not (names_tell and said[m].words & others)] or members:
            own, file = name or stem_of(one.name), one.name if among_others else None
            request = self._request([own], file, one_building=True, may_lack=len(members) > 1)
            with problems.collecting():
                try:
                    flow = said[one].flow if is_two_way and said[one].flow in OUTFLOWS else None
                    parts[one] = _pick_meter(own, documents.channels_of(one, request, flow))
                except NoElectricityError:
                    if not parts and one is members[-1]:
                        raise
        problems.raise_problems()
        found = {channel.flow or request.role for own in parts.values() for channel in own}
        if lacking := {*(request.recipe.channels or ())} - found:
            raise InputError(f"data.{self.place}: no file has the {min(lacking)} that channels names.")
        for one in (one for one in members if one not in parts):
            self.notes.warn("reading.no_electricity", at=one.origin)
        return parts


def _pick_meter(name: str, channels: list[Channel]) -> list[Channel]:
    """One building's channels, from a file that may hold several meters."""
    meters = {name_key(key or ""): own for key, own in _by_building(channels).items()}
    stamps = channels[0].stamps
    picked = meters.get(name_key(str(stamps.request.recipe.column))) or meters.get(name_key(name))
    if own := channels if len(meters) == 1 else picked:
        return own
    cause = f"holds several meters ({listed([quoted(one[0].building) for one in meters.values()])})"
    raise InputError(f"{stamps.origin}: {cause}. Name {quoted(name)} after one, or give the file for all.")


def _by_building(channels: Sequence[Channel]) -> dict[str | None, list[Channel]]:
    meters: dict[str | None, list[Channel]] = {}
    for channel in channels:
        meters.setdefault(channel.building, []).append(channel)
    return meters


def _are_one_download(parts: Mapping[Document, Sequence[Channel]]) -> bool:
    """Whether the files follow one another in time, with any export in files of its own."""
    mains = [c[0] for c in parts.values() if c[0].flow not in OUTFLOWS or c[0].stamps.request.role != "load"]
    spans = [pd.Series(one.read(), one.stamps.seconds).groupby(level=0).sum() for one in mains]
    spans.sort(key=lambda span: span.index[0])
    # Parts may overlap, with the same readings.
    follow = (
        b.index[0] >= a.index[-1] or (not a.index.equals(b.index) and (a - b).abs().max() < 1e-9)
        for a, b in itertools.pairwise(spans)
    )
    return bool(spans) and all(follow)
