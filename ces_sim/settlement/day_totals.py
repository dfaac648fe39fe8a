"""One day's totals over all the communities, for the `days` table."""

from collections.abc import Sequence

import numpy as np

from ces_sim.control.simulate_day import SimulatedDay
from ces_sim.timeseries.series import Floats


def grid_totals(communities: Sequence[SimulatedDay]) -> dict[str, float]:
    """The day's energy, peak and emissions at the grid, and the utility's and the public's money.

    A battery's own meter counts like any other. An exported kWh avoids the emissions of an imported one.
    """
    day = communities[0].day
    imported, exported, _ = np.sum([_at_meters(community) for community in communities], axis=0)
    curtailed = np.sum([community.flows.curtailed.sum(axis=0) for community in communities], axis=0)
    bills = [each for community in communities for each in (community.bills, community.bills.battery) if each]
    utility, feed_in, carbon, rewards = (
        sum(np.sum(getattr(each, name)) for each in bills)
        for name in ("utility", "feed_in", "carbon", "reward")
    )
    public = feed_in * day.scenario.policy.public_feed_in
    return {
        "import_kwh": imported.sum() * day.step_hours,
        "export_kwh": exported.sum() * day.step_hours,
        "curtailed_kwh": curtailed.sum() * day.step_hours,
        "peak_kw": (imported - exported).max(),
        "emissions_kg": (imported - exported) @ day.carbon_intensity * day.step_hours,
        "utility_revenue": utility - carbon + public + rewards,
        "public_feed_in": public,
        "carbon_revenue": carbon,
    }


def sharing_totals(communities: Sequence[SimulatedDay]) -> dict[str, float]:
    """What was shared, and where the generation went that was not used at once."""
    hours = communities[0].day.step_hours
    totals = np.sum([_generation_kw(community) for community in communities], axis=0) * hours
    names = ("generation_exported_kwh", "generation_stored_kwh", "charged_kwh", "storage_exported_kwh")
    bills = [each for community in communities for each in (community.bills, community.bills.battery) if each]
    return dict(zip(names, totals.tolist(), strict=True)) | {
        "shared_kwh": sum(float(_at_meters(community)[2].sum()) for community in communities) * hours,
        "sharing_fees": sum(float(np.sum(each.sharing_fees)) for each in bills),
        "rewards": sum(float(np.sum(each.reward)) for each in bills),
    }


def _at_meters(community: SimulatedDay) -> Floats:
    """The kW imported, exported and taken, by step."""
    flows, exchange = community.flows, community.exchange
    kw = np.array([*community.day.as_metered(flows.imported, flows.exported), exchange.taken])
    if community.day.has_battery_meter:
        kw += [flows.charge, flows.discharge, exchange.battery_taken]
    return np.asarray(kw.sum(axis=1))


def _generation_kw(community: SimulatedDay) -> list[float]:
    """Sums over the steps: generation exported, generation stored, all charge, and discharge exported."""
    day, flows, exchange = community.day, community.flows, community.exchange
    needs = day.load - day.generation + flows.curtailed
    surplus, deficit = np.maximum(-needs, 0), np.maximum(needs, 0)
    direct = np.minimum(flows.exported, surplus)
    from_storage = flows.exported - direct + flows.discharge * day.has_battery_meter
    given = exchange.given + exchange.battery_given
    # Meters give pro rata, so the same part of every export leaves the community.
    kept = _ratio(given.sum(axis=0), (direct + from_storage).sum(axis=0))
    taken_to_store = (np.maximum(exchange.taken - deficit, 0) + exchange.battery_taken).sum(axis=0)
    generated_part = _ratio(direct.sum(axis=0), (direct + from_storage).sum(axis=0))
    return [
        direct.sum(axis=0) @ (1 - kept) + day.as_metered(direct, np.zeros_like(direct))[1].sum(),
        np.minimum(surplus - direct, flows.charge).sum() + taken_to_store @ generated_part,
        flows.charge.sum(),
        from_storage.sum(axis=0) @ (1 - kept),
    ]


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(whole.shape), where=whole > 0)
