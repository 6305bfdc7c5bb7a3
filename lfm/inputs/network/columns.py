"""Every column that the power flow uses, with the values that it can take."""

from dataclasses import dataclass, replace

_HUGE = 1e12


@dataclass(frozen=True)
class Number:
    words: str
    low: float = -_HUGE
    high: float = _HUGE
    # What an empty cell means, as in pandapower's `create` functions.
    default: float | None = None
    # An empty cell stays empty: there is no such limit or tap, or a forecast gives the value.
    optional: bool = False

    def unless_empty(self, default: float) -> "Number":
        return replace(self, default=default)


_ANY = Number("a number")
_POSITIVE = Number("a number above 0", 1e-12)
_NOT_NEGATIVE = Number("a number from 0 up", 0)
_OPTIONAL = Number("a number", -float("inf"), float("inf"), optional=True)
_ZERO = _ANY.unless_empty(0.0)
_KV = Number("a number above 0, in kV", 1e-3, 2_000)
_POWER = Number("a number, in MW or Mvar", -1e6, 1e6)
_VOLTAGE = Number("a number from 0.5 to 1.5", 0.5, 1.5)
_ANGLE = Number("an angle in degrees", -720, 720, default=0.0)
_FACTOR = Number("a number above 0 and up to 1,000", 1e-6, 1_000, default=1.0)
_SCALING = Number("a number", -1e6, 1e6, default=1.0)
_SHARE = Number("a number from -100 to 100", -100, 100 + 1e-9, default=0.0)
_INJECTION = {"p_mw": replace(_POWER, optional=True), "q_mvar": _POWER.unless_empty(0.0), "scaling": _SCALING}
_PHASES = {name.format(phase): _POWER.unless_empty(0.0) for name in ("p_{}_mw", "q_{}_mvar") for phase in "abc"}
_WARD = dict.fromkeys(("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"), _POWER)
_TAP = ("pos", "neutral", "min", "max", "step_percent", "step_degree")
WINDINGS = ("hv", "mv", "lv")

NUMBERS: dict[str, dict[str, Number]] = {
    "bus": {"vn_kv": _KV, "min_vm_pu": _OPTIONAL, "max_vm_pu": _OPTIONAL},
    "line": {
        "length_km": Number("a number from 0 to 10,000", 0, 10_000),
        "r_ohm_per_km": _ANY,
        "x_ohm_per_km": _ANY,
        "c_nf_per_km": _ANY,
        "g_us_per_km": _ZERO,
        "parallel": _FACTOR,
        "df": _FACTOR,
        "max_loading_percent": _OPTIONAL,
    },
    "trafo": {
        "sn_mva": _POSITIVE,
        "vn_hv_kv": _KV,
        "vn_lv_kv": _KV,
        "vk_percent": _POSITIVE,
        "vkr_percent": _ANY,
        "pfe_kw": _ANY,
        "i0_percent": _ANY,
        "shift_degree": _ANGLE,
        "parallel": _FACTOR,
        "df": _FACTOR,
        "max_loading_percent": _OPTIONAL,
        **{f"{tap}_{name}": _OPTIONAL for tap in ("tap", "tap2") for name in _TAP},
        **{
            f"leakage_{part}_ratio_hv": Number("a number from 0 to 1", 0, 1, 0.5)
            for part in ("resistance", "reactance")
        },
    },
    "trafo3w": {
        **{name.format(side): _POSITIVE for name in ("sn_{}_mva", "vk_{}_percent") for side in WINDINGS},
        **{f"vn_{side}_kv": _KV for side in WINDINGS},
        **{f"vkr_{side}_percent": _ANY for side in WINDINGS},
        "pfe_kw": _ANY,
        "i0_percent": _ANY,
        "shift_mv_degree": _ANGLE,
        "shift_lv_degree": _ANGLE,
        "max_loading_percent": _OPTIONAL,
        **{f"tap_{name}": _OPTIONAL for name in _TAP},
    },
    "impedance": {
        "sn_mva": _POSITIVE,
        **dict.fromkeys(("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"), _ANY),
        **dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), _ZERO),
    },
    "switch": {"z_ohm": _NOT_NEGATIVE.unless_empty(0.0), "in_ka": _OPTIONAL},
    "ext_grid": {"vm_pu": _VOLTAGE, "va_degree": _ANGLE, "slack_weight": _OPTIONAL},
    "gen": {"p_mw": _POWER, "vm_pu": _VOLTAGE, "scaling": _SCALING}
    | dict.fromkeys(("min_q_mvar", "max_q_mvar", "min_p_mw", "max_p_mw", "slack_weight"), _OPTIONAL),
    "load": _INJECTION | {f"const_{kind}_{power}_percent": _SHARE for kind in "zi" for power in "pq"},
    "sgen": _INJECTION,
    "storage": _INJECTION,
    "motor": {
        "pn_mech_mw": _POWER,
        "cos_phi": Number("a number above 0 and up to 1", 1e-6, 1),
        "efficiency_percent": Number("a number from 1 to 100", 1, 100, default=100.0),
        "loading_percent": Number("a number from -1,000 to 1,000", -1_000, 1_000, default=100.0),
        "scaling": _SCALING,
    },
    "asymmetric_load": _PHASES | {"scaling": _SCALING},
    "asymmetric_sgen": _PHASES | {"scaling": _SCALING},
    "shunt": {
        "q_mvar": _POWER,
        "p_mw": _POWER.unless_empty(0.0),
        "vn_kv": replace(_KV, optional=True),
        "step": Number("a number from 0 to 10,000", 0, 10_000, default=1),
    },
    "ward": _WARD,
    "xward": _WARD | {"r_ohm": _NOT_NEGATIVE, "x_ohm": _ANY, "vm_pu": _VOLTAGE, "slack_weight": _OPTIONAL},
}
BUSES: dict[str, tuple[str, ...]] = {
    **{element: ("bus",) for element in NUMBERS if element != "bus"},
    **dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
# What an empty flag means; None where it cannot be known.
FLAGS: dict[str, bool | None] = {"in_service": None, "closed": None} | dict.fromkeys(
    ("slack", "tap_dependency_table", "step_dependency_table", "tap_at_star_point"), False
)
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
TAP_CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal", "Tabular")
