"""Read a record of OpenEI's Utility Rate Database, as its API or its bulk download spells it."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from ces_sim.errors import InputError
from ces_sim.meters.reading.notes import listed
from ces_sim.scenario.base import Number
from ces_sim.scenario.loading import read_text, validate

MAX_BYTES = 64 * 2**20
_NO_LIMIT = 1e12
_AMOUNTS = ("fixedchargefirstmeter", "fixedmonthlycharge", "mincharge", "minmonthlycharge", "annualmincharge")

_API_ENDINGS = {
    "strux": "structure", "sched": "schedule", "rateunits": "rateunit", "flatdemandunits": "flatdemandunit",
}  # fmt: skip
_API_NAMES = {
    "_id": "label", "ratename": "name", "utilityname": "utility",
    "mindemand": "peakkwcapacitymin", "demandmin": "peakkwcapacitymin",
    "maxdemand": "peakkwcapacitymax", "demandmax": "peakkwcapacitymax",
}  # fmt: skip


def _without_nulls(value: Any) -> Any:
    return (
        {k.lower(): v for k, v in value.items() if v not in (None, "")} if isinstance(value, dict) else value
    )


def _unwrapped(period: Any) -> Any:
    """The bulk download wraps each period's tiers, as in {"energyRateTiers": [...]}."""
    if isinstance(period, dict) and len(period) == 1 and next(iter(period)).lower().endswith("tiers"):
        return next(iter(period.values()))
    return period


def _none_if_unlimited(limit: Any) -> Any:
    """The database ends a last tier at a number such as 1e38."""
    return None if isinstance(limit, int | float) and limit >= _NO_LIMIT else limit


UpperLimit = Annotated[Number | None, BeforeValidator(_none_if_unlimited)]


class _Fields(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False, coerce_numbers_to_str=True)


class UrdbTier(_Fields):
    rate: Number = 0.0
    adj: Number = 0.0
    sell: Number = 0.0
    max: UpperLimit = None
    unit: str | None = None

    @property
    def price(self) -> float:
        return self.rate + self.adj

    def converted(self, factor: float) -> "UrdbTier":
        given = {"rate", "adj", "sell"} & self.model_fields_set
        return self.model_copy(update={name: factor * getattr(self, name) for name in given})


Tiers = Annotated[
    list[Annotated[UrdbTier, BeforeValidator(_without_nulls)]],
    Field(min_length=1),
    BeforeValidator(_unwrapped),
]
_Index = Annotated[int, Field(ge=0, lt=10_000)]
_Twelve = Field(min_length=12, max_length=12)
Schedule = Annotated[list[Annotated[list[_Index], Field(min_length=24, max_length=24)]], _Twelve]


class UrdbRecord(_Fields):
    """The fields that are modelled. The others stay in `model_extra`."""

    name: str = "unnamed"
    utility: str = "unnamed utility"
    country: str = "USA"
    servicetype: str = "Bundled"
    energyratestructure: list[Tiers]
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    fueladjustmentsmonthly: Annotated[list[Number | None], _Twelve] | None = None
    demandratestructure: list[Tiers] = Field(default_factory=list)
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    demandrateunit: str | None = None
    flatdemandstructure: list[Tiers] = Field(default_factory=list)
    flatdemandmonths: Annotated[list[_Index], _Twelve] | None = None
    flatdemandunit: str | None = None
    demandunits: str = "kW"
    demandwindow: Number | None = None
    fixedchargefirstmeter: Number | None = None
    fixedchargeunits: str | None = None
    fixedmonthlycharge: Number = 0.0
    mincharge: Number = 0.0
    minchargeunits: str = "$/month"
    minmonthlycharge: Number = 0.0
    annualmincharge: Number = 0.0
    lookbackpercent: Number = 0.0
    lookbackrange: _Index = 0
    lookbackmonths: Annotated[list[bool | None], _Twelve] | None = None
    peakkwcapacitymin: Number = 0.0
    peakkwcapacitymax: UpperLimit = None

    @property
    def export_rule(self) -> str:
        """The field `dgrules` in lower-case words. Empty where the record names no rule."""
        extra = self.model_extra or {}
        rule = extra.get("dgrules") or ("Net Metering" if extra.get("usenetmetering") else "")
        return " ".join(re.findall(r"[A-Z]?[a-z]+|[^\W_a-z]+", str(rule))).lower()

    @property
    def has_net_metering(self) -> bool:
        return self.export_rule == "net metering"

    @property
    def charges_peaks(self) -> bool:
        periods = (*self.demandratestructure, *self.flatdemandstructure)
        by_kw = any("/" in (tier.unit or "") for tiers in self.energyratestructure for tier in tiers)
        return by_kw or any(t.price for tiers in periods for t in tiers)

    def converted(self, factor: float) -> "UrdbRecord":
        """The record with every amount of money multiplied by an exchange rate."""
        changes: dict[str, Any] = {name: factor * (getattr(self, name) or 0) for name in _AMOUNTS}
        for name in ("energyratestructure", "demandratestructure", "flatdemandstructure"):
            changes[name] = [[tier.converted(factor) for tier in tiers] for tiers in getattr(self, name)]
        fuel = [factor * (price or 0) for price in self.fueladjustmentsmonthly or ()]
        return self.model_copy(update=changes | {"fueladjustmentsmonthly": fuel or None})


def _with_api_names(record: dict[str, Any]) -> dict[str, Any]:
    spelled = {}
    for name, value in _without_nulls(record).items():
        name = re.sub(f"({'|'.join(_API_ENDINGS)})$", lambda ending: _API_ENDINGS[ending[0]], name)
        if value != []:
            spelled[_API_NAMES.get(name, name)] = value
    if isinstance(spelled.get("label"), dict):
        spelled["label"] = spelled["label"].get("$oid")
    return spelled


def _read_json(path: Path, key: str) -> Any:
    if not path.is_file():
        raise InputError(f"{key}: there is no file {path}. Give the path of a record saved as JSON.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{key}: {path} is over {MAX_BYTES >> 20} MiB. Save the one record by itself.")
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{key}: {path} is not valid JSON ({error}). Download the record again.") from None


def read_record(path: Path, label: str | None, key: str) -> UrdbRecord:
    """The file's only record, or the one with `label`."""
    content = _read_json(path, key)
    items = content.get("items", [content]) if isinstance(content, dict) else content
    if not isinstance(items, list) or not items or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{key}: {path} holds no rate record. Download the record again.")
    records = [_with_api_names(item) for item in items]
    chosen = [record for record in records if label in (None, record.get("label"))]
    if len(chosen) != 1:
        cause = f"{len(chosen)} records" + ("" if label is None else f' with the label "{label}"')
        choices = listed([f'"{record.get("label")}" ({record.get("name")})' for record in records], 10)
        raise InputError(f"{key}: {path} holds {cause}. Set {key}_label to one of {choices}.")
    if "energyratestructure" not in chosen[0]:
        raise InputError(
            f"{key}: {path} has no energy prices (energyratestructure). "
            "Download the record with detail=full, or write the tariff out in the scenario."
        )
    return validate(UrdbRecord, chosen[0], path.parent, str(path))
