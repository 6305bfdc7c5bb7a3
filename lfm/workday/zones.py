"""The zones by which needs and results are published. They are all that providers learn of the grid's shape."""

from collections.abc import Iterable, Mapping

from lfm.store import RunView

WHOLE_AREA = "Whole area"
ELSEWHERE = "Elsewhere"


def public_zones(zones: Mapping[int, str], buses: Iterable[int]) -> dict[int, str]:
    """Each bus's zone, from those of `inputs.zones`.

    >>> public_zones({}, [4]), public_zones({4: "North"}, [4, 5])
    ({4: 'Whole area'}, {4: 'North', 5: 'Elsewhere'})
    """
    return {int(bus): zones.get(bus, ELSEWHERE if zones else WHOLE_AREA) for bus in buses}


def zone_by_bus(view: RunView) -> dict[int, str]:
    """Of a stored run. One from before zones were stored is a single zone."""
    zones = dict(view.query("SELECT bus, zone FROM buses WHERE zone <> ''").itertuples(index=False))
    return public_zones(zones, view.query("SELECT bus FROM buses UNION SELECT bus FROM dispatch")["bus"])
