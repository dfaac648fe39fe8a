"""Limits on the size of inputs, which are checked before the memory is spent."""

from ces_sim.errors import InputError

MAX_BYTES = 2**30
MAX_LINE_CHARACTERS = 2**20
MAX_COLUMNS = 16_384
MAX_ARCHIVE_MEMBERS = 20_000
MAX_BUILDINGS = 5_000
MAX_YEARS = 100
MAX_VALUES = 2_000_000_000
MAX_READING = 1e12
FIRST_YEAR, LAST_YEAR = 1900, 2200


def require_size(origin: str, unpacked_bytes: int) -> None:
    if unpacked_bytes > MAX_BYTES:
        limit = f"{MAX_BYTES / 2**30:g} GiB"
        raise InputError(f"{origin}: holds more than the limit of {limit} of unpacked data. Split it.")


def require_count(origin: str, count: int, things: str, limit: int) -> None:
    if count > limit:
        raise InputError(f"{origin}: has {count:,} {things}, and the limit is {limit:,}. Split it.")
