"""The rules of a submission: one provider's table of offers, of its resource or of its baseline, from any channel.

The same functions read it when it arrives and in the run. They see only the provider's own part of the grid and the
register, so no finding can tell of the rest.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.nominations import read_nominations
from lfm.inputs.offers import Places, valid_rows
from lfm.inputs.resources import ResourceRows, checked, resource_rows
from lfm.market.offers import Resource
from lfm.settings import OfferRules
from lfm.words import clock_labels, periods


def own_places(places: Places, provider: str, *, in_service: bool = True) -> Places:
    """Without ratings: the register is the provider's limit."""
    registered = [row for row in places.registered if row[0] == provider]
    buses = {bus for _, bus, _, _ in registered if bus in places.buses or not in_service}
    trafo_buses = {trafo: bus for trafo, bus in places.trafo_buses.items() if bus in buses}
    return Places(
        buses=buses,
        trafo_buses=trafo_buses,
        bus_names={name: bus for name, bus in places.bus_names.items() if bus in buses},
        trafo_names={name: trafo for name, trafo in places.trafo_names.items() if trafo in trafo_buses},
        registered=registered,
    )


def submitted_offers(
    source: Source, day: DeliveryDay, places: Places, rules: OfferRules, has_resource: bool, findings: Findings
) -> pd.DataFrame:
    """As `valid_rows` gives them."""
    provider = _registered_submitter(source, places, findings)
    return valid_rows(source, day, own_places(places, provider), rules, lambda: [provider] * has_resource, findings)


def submitted_resource(source: Source, places: Places, dso: ResourceRows | None, findings: Findings) -> Resource:
    """What the provider states goes over the DSO's row for it, value by value. Another kind replaces that row."""
    provider = _registered_submitter(source, places, findings)
    rows = resource_rows(source, findings)
    if len(rows.providers) != 1:
        refuse(f"the table needs one row, since a provider has one resource; it has {len(rows.providers)}", source.name)
    if dso is not None and provider in dso.providers:
        rows = _over(rows, dso, list(dso.providers).index(provider))
    if not rows.kinds()[0]:
        example = "kind,capacity_kwh,initial_kwh for a battery, or kind,energy_kwh for a limit on the day's energy"
        refuse(
            f"the row does not show what kind of resource it is; give {example}", source.name, int(rows.table.rows[0])
        )
    (resource,) = checked(rows, None)
    return resource


def _over(rows: ResourceRows, dso: ResourceRows, position: int) -> ResourceRows:
    kind, table = dso.kinds()[position], rows.table
    if rows.written_kinds[0] not in ("", kind):
        return rows
    values = {name: np.where(np.isnan(own), dso.values[name][position], own) for name, own in rows.values.items()}
    for name, own in rows.values.items():
        # A charge that failed to be measured must not pass for the usual one.
        if rows.at[name] is not None and np.isnan(own[0]) and not np.isnan(values[name][0]):
            message = f"there is no value, so the grid operator's {values[name][0]:g} counts"
            table.findings.add("warning", message, table.file, int(table.rows[0]), table.header(rows.at[name]))
    return replace(rows, written_kinds=np.array([kind], dtype=object), values=values)


def dso_resource(dso: ResourceRows | None, provider: str) -> Resource | None:
    """The DSO's row for one provider. Raises `InputRejected` if it is invalid."""
    if dso is None or not (own := dso.providers == provider).any():
        return None
    table = replace(dso.table.take(own), findings=Findings(screened=True))
    values = {name: column[own] for name, column in dso.values.items()}
    return checked(ResourceRows(table, dso.at, dso.providers[own], dso.written_kinds[own], values), None)[0]


def submitted_baseline(
    source: Source, day: DeliveryDay, places: Places, register: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    """As `read_nominations` gives it."""
    provider = _registered_submitter(source, places, findings)
    own = register[register["provider"] == provider]
    nominations = read_nominations(source, day, own_places(places, provider, in_service=False), own, findings)
    if nominations.empty:
        refuse(f"the table has no baseline for {day.date}", source.name)
    if gaps := sorted(set(range(day.steps)) - set(nominations["step"])):
        when = periods(gaps, clock_labels(day.times))
        findings.add("warning", f"there is no baseline for {when}, so an order then could not be paid", source.name)
    if (method := own["baseline"].iloc[0]) != "nomination":
        message = f"you are registered with the baseline method `{method}`, so a nomination does not count for payment"
        findings.add("warning", message, source.name)
    return nominations


def misfit(resource: Resource, offers: pd.DataFrame) -> str | None:
    """Why a provider's resource cannot go with its `offers`."""
    if resource.rebound_kw > 0 and len(buses := sorted(set(offers["bus"].astype(int)))) > 1:
        return (
            f"the resource has a rebound_kw and the offers are at bus {listed(buses)}, so its rebound has no place; "
            "offer at one bus, or state a rebound_kw of 0 and offer `down`"
        )
    return None


def cannot_return(resource: Resource, offers: pd.DataFrame) -> str | None:
    """Why little of a provider's `offers` can be bought."""
    if resource.kind == "energy" or resource.rebound_kw > 0 or offers.empty or (offers["direction"] == "down").any():
        return None
    return "with neither `down` offers nor rebound_kw the resource cannot pay back or recharge, so little can be bought"


def _registered_submitter(source: Source, places: Places, findings: Findings) -> str:
    provider = findings.submitter
    assert provider is not None
    if not any(row[0] == provider for row in places.registered):
        refuse(f"{quoted(provider)} is not in the area's register; ask the grid operator to add it", source.name)
    return provider
