"""What a Utility Rate Database record says that cannot be billed, or only under an assumption."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ces_sim.meters.reading.notes import Notes
from ces_sim.tariffs.notes import UnbillableTerm
from ces_sim.tariffs.urdb.record import UrdbRecord
from ces_sim.timeseries.series import Meters

_WRITE_OUT = "Write the tariff out in the scenario"
_MONTHLY_RATCHET = "demandrat?chetpercentage"
_UNBILLABLE = {
    _MONTHLY_RATCHET: (
        "the ratchet by month does not say which peaks it looks back on",
        "Give the utility's terms in tariff.ratchet",
    ),
    "coincidentratestructure": (
        "the coincident demand charge falls on the grid's own peak, whose time is not known",
        f"{_WRITE_OUT}, with a demand_charge in a period that stands for it",
    ),
    "(energy|demand|fixed)(attrs|keyvals)": ("terms given as free text cannot be billed", _WRITE_OUT),
}
# Fields that describe the rate or who may take it, or that only qualify another.
_NO_BEARING_ON_BILLS = re.compile(
    "label|uri|revisions|approved|is_?default|eiaid|(start|end|effective)date|latest_update|super[sc]edes"
    "|sector|description|source.*|.*comments|.*labels|phasewiring|voltage.*|service(min|max)"
    "|peakkwcapacityhistory|peakkwhusage.*|(min|max)energy|energy(min|max)|(demand|energy)hist"
    "|coincident(rate)?(units?|schedule)|dgrules|usenetmetering|demandreactivepowercharge|fixedchargeeaaddl"
)
_KNOWN_RULES = ("", "net metering", "net billing instantaneous", "net billing hourly", "buy all sell all")


def _values_in(value: Any) -> Iterator[Any]:
    """The non-empty values in nested JSON, apart from units and limits."""
    if isinstance(value, Mapping):
        value = [item for name, item in value.items() if name not in ("unit", "max")]
    if isinstance(value, list):
        for item in value:
            yield from _values_in(item)
    elif value:
        yield value


def _unmodelled_fields(record: UrdbRecord) -> dict[str, list[Any]]:
    """The values of each field, of the record or of a tier, that may bear on bills and is not modelled."""
    structures = (*record.energyratestructure, *record.demandratestructure, *record.flatdemandstructure)
    left: dict[str, list[Any]] = {}
    for table in (record, *(tier for tiers in structures for tier in tiers)):
        for name, value in (table.model_extra or {}).items():
            if not _NO_BEARING_ON_BILLS.fullmatch(name) and (values := list(_values_in(value))):
                left.setdefault(name, []).extend(values)
    return left


def unbillable(record: UrdbRecord, meters: Meters, *, own_ratchet: bool) -> Iterator[UnbillableTerm]:
    """Each field that would change a bill and cannot be billed, with the cause and a way out."""
    for name, values in _unmodelled_fields(record).items():
        known = next((pattern for pattern in _UNBILLABLE if re.fullmatch(pattern, name)), None)
        if known and not (known == _MONTHLY_RATCHET and own_ratchet):
            yield UnbillableTerm(name, *_UNBILLABLE[known])
        elif not known and any(re.search(r"\d", str(value)) for value in values):
            yield UnbillableTerm(
                name, "a field that is not known holds numbers, and may be a charge", _WRITE_OUT
            )
    step, window, rule = meters.step_minutes, record.demandwindow or 0, record.export_rule
    if window > step and record.charges_peaks:
        cause = f"the utility measures peaks over {window:g} minutes, and the data's steps are of {step}"
        yield UnbillableTerm("demandwindow", cause, f"Set data.step_minutes = {window:g}")
    if rule not in _KNOWN_RULES and meters.generation.any():
        yield UnbillableTerm("dgrules", f'the rule for exports, "{rule}", is not known', _WRITE_OUT)
    if rule == "net billing hourly" and step < 60 and meters.generation.any():
        cause = f"the utility nets import and export in each hour, and the data's steps are of {step} minutes"
        yield UnbillableTerm("dgrules", cause, "Set data.step_minutes = 60")
    if (service := record.servicetype.lower()) in ("energy", "delivery"):
        yield UnbillableTerm(
            "servicetype", f"the rate covers {service} only, which is a part of the bill", _WRITE_OUT
        )


def note_unmetered_terms(record: UrdbRecord, place: str, step_minutes: int, notes: Notes) -> None:
    """Warn of what a bill has to assume, since the meters' readings do not show it."""
    extra = record.model_extra or {}
    if extra.get("demandreactivepowercharge"):
        notes.warn("tariff.reactive_power", record=place)
    if extra.get("fixedchargeeaaddl"):
        notes.warn("tariff.additional_meters", record=place)
    if 0 < (record.demandwindow or 0) < step_minutes and record.charges_peaks:
        notes.warn(
            "tariff.demand_window",
            record=place,
            window_minutes=record.demandwindow,
            step_minutes=step_minutes,
        )
