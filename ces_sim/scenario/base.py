"""What every section of a scenario shares: strictness, paths, and values given per building."""

import difflib
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from ces_sim.errors import InputError
from ces_sim.migration import FORMAT

# Far above any real price or size, and far below what HiGHS takes for infinite.
_MAX_MAGNITUDE = 1e12
BACKSLASH_HINT = (
    "A backslash has a meaning of its own between double quotes, so write a Windows path with forward "
    "slashes, as \"C:/data/load.csv\", or in single quotes, as 'C:\\data\\load.csv'"
)


class Section(BaseModel):
    """A frozen table of a scenario. The docstring under each field is its entry in the reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _from_scenario_folder(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    # "data\new.csv" is valid TOML, with a line break in it.
    if set(str(path)) & set("\b\t\n\f\r") and not os.path.lexists(folder / path):
        raise ValueError(f"there is no such file. {BACKSLASH_HINT}")
    return (folder / path.expanduser()).resolve()


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    if isinstance(value, int | float) and _MAX_MAGNITUDE < abs(value) < math.inf:
        raise ValueError(f"should be at most {_MAX_MAGNITUDE:g} in size")
    return value


# Every file that a scenario names has this type, so that runs can fingerprint them and sweeps can ship them.
InputPath = Annotated[Path, AfterValidator(_from_scenario_folder)]

Number = Annotated[float, BeforeValidator(_plain_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_plain_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_plain_number)]
Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(_plain_number)]
PositiveFraction = Annotated[float, Field(gt=0, le=1), BeforeValidator(_plain_number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_plain_number)]
FormatVersion = Annotated[int, Field(ge=1, le=FORMAT, strict=True), AfterValidator(lambda _: FORMAT)]
PerBuilding = NonNegative | dict[str, NonNegative]


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest of `known`. Empty where none is close."""
    by_lower_case = {option.lower(): option for option in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f'Did you mean "{by_lower_case[close[0]]}"?' if close else ""


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest of `known`, or lists them where none is close."""
    options = list(known)
    choices = ", ".join(options[:20]) + (", ..." if len(options) > 20 else ".")
    return suggestion(word, options) or f"Choose from: {choices}"


def require_known(key: str, given: Iterable[str], names: Sequence[str]) -> None:
    """Refuse every name in `given` that is not one of the buildings."""
    known = set(names)
    unknown = [name for name in given if name not in known]
    if unknown:
        raise InputError(*(f'{key}: there is no building "{n}". {nearest(n, names)}' for n in unknown))


def by_building(
    key: str, value: float | Mapping[str, float] | None, names: Sequence[str], default: float
) -> list[float]:
    """One value for each building, from a number for all or a table that names some."""
    if isinstance(value, Mapping):
        require_known(key, value, names)
        return [value.get(name, default) for name in names]
    return [default if value is None else value] * len(names)
