"""Map the days of one year to another's, for a typical year or the prices of another year."""

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.axis.profile import Profile
from ces_sim.meters.reading.notes import moment
from ces_sim.meters.reading.request import DAY
from ces_sim.timeseries.series import Floats, Ints


def by_season(profile: Profile, starts: Ints, step: int, origin: str, *, weekdays: bool) -> Floats:
    """The profile's mean for each interval, at the same date and time in the nearest year that it has.

    With `weekdays`, the nearest date with the same day of the week is used. Without, 29 February takes the
    28th where the profile has none.
    """
    days, firsts, day_of = np.unique(starts // DAY, return_index=True, return_inverse=True)
    opens = np.minimum.reduceat(starts % DAY, firsts)
    closes = np.maximum.reduceat(starts % DAY, firsts) + step
    years = _years(days)
    own = _years(np.array([profile.first, profile.end - 1]) // DAY)
    shifts = sorted(range(own[0] - years[-1], own[1] - years[0] + 1), key=abs)
    chosen, found = days.copy(), np.zeros(len(days), bool)
    # Near the profile's ends the nearest such weekday may lie outside it, so try the adjacent weeks too.
    for weeks in (0, 1, -1) if weekdays else (0,):
        for shift in shifts:
            date = _years_later(days, shift)
            in_season = (date >= profile.first // DAY - 1) & (date * DAY < profile.end + DAY)
            if weekdays:
                date = date + (days - date + 3) % 7 - 3 + 7 * weeks
            fits = (
                ~found
                & in_season
                & (date * DAY + opens >= profile.first)
                & (date * DAY + closes <= profile.end)
            )
            chosen[fits] = date[fits]
            found |= fits
    if not found.all():
        raise InputError(
            f"{origin}: has nothing for the time of year of {moment(days[~found][0] * DAY)[:10]}, which the "
            "meters cover. Give a whole year, or shorten the meters with data.start and data.end."
        )
    return profile.means(chosen[day_of] * DAY + starts % DAY, step)


def in_year(instant: int, years_later: int) -> int:
    """The same date and time in another year."""
    return int(_years_later(np.array([instant // DAY]), years_later)[0]) * DAY + instant % DAY


def year_of(instant: int) -> int:
    return int(_years(np.array([instant // DAY]))[0])


def _years(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970


def _years_later(days: Ints, years: int) -> Ints:
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    later = months + np.timedelta64(12 * years, "M")
    last = (later + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    return np.asarray(np.minimum(later.astype("datetime64[D]") + (dates - months), last).astype(np.int64))
