"""What the pipeline takes for granted about each kind of asset in a network, in plain words."""

from lfm.inputs.network.faults import numbers
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.network.review import in_service
from lfm.settings import Settings

_BRANCHES = ("line", "trafo", "trafo3w")


def assumptions(grid: GridModel, settings: Settings) -> tuple[str, ...]:
    """One line for each kind that the network holds in service."""
    net, thermal, cables = grid.net, settings.transformers, settings.cables
    trafos, lines = in_service(net, "trafo"), in_service(net, "line")
    buses = in_service(net, "bus")
    secondary = trafos[trafos["vn_lv_kv"] < 1]
    overhead = int((lines["type"] == "ol").sum())
    ageing = (
        f"oil-filled with {thermal.paper} paper, a life of {thermal.life_hours:,.0f} h "
        f"and {thermal.cost_eur_per_mva:,.0f} EUR/MVA"
    )
    fixed = len(trafos) + len(in_service(net, "trafo3w")) - len(grid.regulators)

    def count(*elements: str) -> int:
        return sum(len(in_service(net, element)) for element in elements)

    kinds = (
        ("Primary transformers", len(trafos) - len(secondary), ageing),
        ("Three-winding transformers", count("trafo3w"), f"{ageing}; the worst winding sets the loading"),
        (
            "Secondary transformers, below 1 kV",
            len(secondary),
            f"{ageing}; LV losses of {settings.losses.lv_peak_ratio:.0%} at rated power, if it has no LV lines",
        ),
        ("Regulating transformers", len(grid.regulators), "they hold the set points of the network's tap controllers"),
        ("Transformers with a fixed tap", fixed, "a set_point_pu in assets.csv makes one regulate"),
        (
            "Cables",
            len(lines) - overhead,
            f"a life of {cables.life_hours:,.0f} h and {cables.cost_eur_per_km:,.0f} EUR/km, at the soil's temperature",
        ),
        ("Overhead lines", overhead, "they do not age"),
        ("Loads", count("load"), "the network's power times its scaling all day, until you give a forecast"),
        ("Static generators and storage", count("sgen", "storage"), "likewise, in pandapower's signs"),
        (
            "Generators",
            count("gen"),
            "they hold the network's voltage within their reactive limits, and its power until load_p has theirs",
        ),
        (
            "Motors and asymmetric elements",
            count("motor", "asymmetric_load", "asymmetric_sgen"),
            "the network's power all day, unless load_p has a column such as motor_<index>",
        ),
        ("Inverters with a curve", len(grid.inverters), "their reactive power follows the network's controllers"),
        ("External grids", count("ext_grid"), "they hold the network's voltage all day"),
        (
            "Shunts, wards and impedances",
            count("shunt", "ward", "xward", "impedance"),
            "constant, and they do not age",
        ),
        ("Switches", count("switch"), "as in the network all day, unless switching.csv says otherwise"),
        (
            "Buses",
            count("bus"),
            f"each should stay within {settings.voltage.min_pu:g} to {settings.voltage.max_pu:g} pu",
        ),
        (
            "Buses with their own min_vm_pu or max_vm_pu",
            int(((numbers(buses, "min_vm_pu") > 0) | (numbers(buses, "max_vm_pu") < 2)).sum()),
            "it holds too, while limits.from_network is true",
        ),
        (
            "Lines and transformers with their own max_loading_percent",
            sum(int((numbers(in_service(net, kind), "max_loading_percent") > 0).sum()) for kind in _BRANCHES),
            "it holds too, while limits.from_network is true",
        ),
    )
    return tuple(f"{kind} ({number:,}): {assumed}." for kind, number, assumed in kinds if number > 0)
