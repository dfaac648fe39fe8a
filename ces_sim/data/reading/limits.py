"""How much is read. Past any of these comes a refusal, before the memory is spent."""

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
    """Refuse a file that holds more than the limit."""
    if unpacked_bytes > MAX_BYTES:
        raise InputError(
            f"{origin}: holds more than the limit of {MAX_BYTES / 2**30:g} GiB of unpacked data. "
            "Split it into a file for each building or year."
        )


def require_buildings(origin: str, count: int) -> None:
    """Refuse more buildings than the limit."""
    if count > MAX_BUILDINGS:
        raise InputError(
            f"{origin}: has {count:,} buildings, and the limit is {MAX_BUILDINGS:,}. Split the community."
        )


def require_columns(origin: str, count: int) -> None:
    """Refuse a table that is wider than the limit."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"{origin}: has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Put the times down a column, and split the buildings over several files."
        )
