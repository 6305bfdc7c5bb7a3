"""A node-breaker CGMES model in either version: taps, motors, a fuse, PV and a battery behind one infeed."""

from collections import defaultdict

_NAMESPACES = {"2.4.15": "http://iec.ch/TC57/2013/CIM-schema-cim16#", "3.0": "http://iec.ch/TC57/CIM100#"}
_PROFILES = {
    "2.4.15": {
        "EQ": ["http://entsoe.eu/CIM/EquipmentCore/3/1", "http://entsoe.eu/CIM/EquipmentOperation/3/1"],
        "SSH": ["http://entsoe.eu/CIM/SteadyStateHypothesis/1/1"],
        "TP": ["http://entsoe.eu/CIM/Topology/4/1"],
        "EQ_BD": ["http://entsoe.eu/CIM/EquipmentBoundary/3/1"],
    },
    "3.0": {
        "EQ": ["http://iec.ch/TC57/ns/CIM/CoreEquipment-EU/3.0"],
        "SSH": ["http://iec.ch/TC57/ns/CIM/SteadyStateHypothesis-EU/3.0"],
        "TP": ["http://iec.ch/TC57/ns/CIM/Topology-EU/3.0"],
        "EQ_BD": ["http://iec.ch/TC57/ns/CIM/EquipmentBoundary-EU/3.0"],
    },
}
KV = {"top": 110, "bar": 20, "fused": 20, "works": 20, "far": 20, "street": 0.4, "third": 10, "spare": 20}


class Builder:
    """`objects[profile][key]` is a class and its attributes. A value that starts with # is a reference."""

    def __init__(self, version):
        self.version, self.objects = version, defaultdict(dict)

    def add(self, kind, key, values=(), profile="EQ"):
        self.objects[profile][key] = kind, dict(values)

    def values(self, key, profile="EQ"):
        return self.objects[profile][key][1]

    def equipment(self, kind, key, nodes, values=(), state=(), in_service=True):
        self.add(kind, key, {"Equipment.EquipmentContainer": f"#level_{nodes[0]}", **dict(values)})
        if self.version == "3.0":
            self.add(kind if state else "Equipment", key, {"Equipment.inService": in_service, **dict(state)}, "SSH")
        elif state:
            self.add(kind, key, state, "SSH")
        for number, node in enumerate(nodes, 1):
            ends = {"Terminal.ConductingEquipment": f"#{key}", "Terminal.ConnectivityNode": f"#{node}"}
            self.add("Terminal", f"{key}{number}", ends | {"ACDCTerminal.sequenceNumber": number})
            self.add(
                "Terminal", f"{key}{number}", {"ACDCTerminal.connected": in_service or self.version == "3.0"}, "SSH"
            )
            self.add("Terminal", f"{key}{number}", {"Terminal.TopologicalNode": f"#tn_{node}"}, "TP")

    def control(self, kind, key, terminal, kv, band_kv=0):
        mode = f"{_NAMESPACES[self.version]}RegulatingControlModeKind.voltage"
        self.add(kind, key, of("RegulatingControl", mode=mode, Terminal=f"#{terminal}"))
        state = of("RegulatingControl", enabled=True, discrete=band_kv > 0, targetValue=kv, targetDeadband=band_kv)
        state["RegulatingControl.targetValueUnitMultiplier"] = f"{_NAMESPACES[self.version]}UnitMultiplier.k"
        self.add(kind, key, state, "SSH")

    def line(self, key, nodes, r, x, **options):
        values = of("ACLineSegment", r=r, x=x, bch=2e-4, gch=0) | {"Conductor.length": 6}
        self.equipment("ACLineSegment", key, nodes, values | {"ConductingEquipment.BaseVoltage": "#kv20"}, **options)

    def transformer(self, key, mva, impedances):
        self.equipment("PowerTransformer", key, list(impedances), {"Equipment.EquipmentContainer": "#yard"})
        for number, (node, (r, x)) in enumerate(impedances.items(), 1):
            end = of("PowerTransformerEnd", PowerTransformer=f"#{key}", ratedS=mva, ratedU=KV[node], r=r, x=x, b=0)
            end |= of("TransformerEnd", Terminal=f"#{key}{number}", endNumber=number, BaseVoltage=f"#kv{KV[node]}")
            self.add("PowerTransformerEnd", f"{key}_end{number}", end)

    def tap(self, key, end, step, percent, control=None):
        values = of("TapChanger", lowStep=1, highStep=19, neutralStep=10, normalStep=10, ltcFlag=bool(control))
        values["TapChanger.neutralU"] = self.values(end)["PowerTransformerEnd.ratedU"]
        values["RatioTapChanger.tculControlMode"] = f"{_NAMESPACES[self.version]}TransformerControlMode.volt"
        values |= of("RatioTapChanger", TransformerEnd=f"#{end}", stepVoltageIncrement=percent)
        self.add("RatioTapChanger", key, values | ({"TapChanger.TapChangerControl": f"#{control}"} if control else {}))
        self.add("RatioTapChanger", key, of("TapChanger", step=step, controlEnabled=bool(control)), "SSH")

    def documents(self):
        return {f"town_{profile}.xml": self._document(profile) for profile in self.objects}

    def _document(self, profile):
        header = "".join(f"<md:Model.profile>{name}</md:Model.profile>" for name in _PROFILES[self.version][profile])
        header += (
            "<md:Model.version>1</md:Model.version><md:Model.modelingAuthoritySet>town</md:Model.modelingAuthoritySet>"
        )
        body = []
        for key, (kind, values) in self.objects[profile].items():
            is_new = profile.startswith("EQ") or kind == "TopologicalNode"
            values = values | ({"IdentifiedObject.name": key} if is_new else {})
            identity = f'rdf:ID="_{key}"' if is_new else f'rdf:about="#_{key}"'
            body.append(f"<cim:{kind} {identity}>{''.join(map(_field, values.items()))}</cim:{kind}>\n")
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
            f'xmlns:cim="{_NAMESPACES[self.version]}" xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">'
            f'<md:FullModel rdf:about="urn:uuid:{profile}">{header}</md:FullModel>\n{"".join(body)}</rdf:RDF>'
        )


def _field(entry):
    name, text = entry[0], str(entry[1]).lower() if isinstance(entry[1], bool) else str(entry[1])
    if "#" in text:
        return f'<cim:{name} rdf:resource="{"#_" + text[1:] if text[0] == "#" else text}"/>'
    return f"<cim:{name}>{text}</cim:{name}>"


def of(kind, **values):
    return {f"{kind}.{name}": value for name, value in values.items()}


def town(version="3.0", plain=False):
    """`plain` states the same grid without fuses, inverters and `inService`, which pypowsybl passes over."""
    model = Builder(version)
    _nodes(model)
    model.control("RegulatingControl", "hold", "infeed1", 111)
    limits = of("ExternalNetworkInjection", minP=-99, maxP=99, minQ=-99, maxQ=99)
    state = of("ExternalNetworkInjection", referencePriority=1, p=0, q=0) | {"RegulatingCondEq.controlEnabled": True}
    limits["RegulatingCondEq.RegulatingControl"] = "#hold"
    model.equipment("ExternalNetworkInjection", "infeed", ["top"], limits, state)
    model.transformer("main", 25, {"top": (1.5, 55), "bar": (0, 0)})
    model.control("TapChangerControl", "avr", "main2", 20.8, 0.4)
    model.tap("oltc", "main_end1", 10, 1.5, "avr")
    # Its LV winding is listed first, and carries the tap.
    model.transformer("kiosk", 0.63, {"street": (0.002, 0.01), "far": (0, 0)})
    model.tap("selector", "kiosk_end1", 12, 2.5)
    model.transformer("triple", 16, {"top": (2, 60), "spare": (0.05, 0.2), "third": (0.02, 0.4)})
    model.values("triple2", "SSH")["ACDCTerminal.connected"] = False
    model.equipment(
        "Breaker" if plain else "Fuse", "fuse", ["bar", "fused"], {"Switch.normalOpen": False}, {"Switch.open": False}
    )
    model.line("cable", ["fused", "works"], 1.5, 1)
    model.line("spur", ["works", "far"], 2.5, 1.2)
    model.line("retired", ["bar", "far"], 1, 1, in_service=False)
    for end in ("retired1", "retired2") if plain else ():
        model.values(end, "SSH")["ACDCTerminal.connected"] = False
    model.line("ring", ["bar", "far"], 1, 1)
    model.values("ring1", "SSH")["ACDCTerminal.connected"] = False
    for key, node, p, q in (("houses", "far", 3, 1), ("school", "street", 0.3, 0.1), ("mill", "third", 5, 2)):
        model.equipment("EnergyConsumer", key, [node], state=of("EnergyConsumer", p=p, q=q))
    uncontrolled = {"RegulatingCondEq.controlEnabled": False}
    for key, p, q in (("pump", 2, 1.3), ("turbine", -0.8, 0.4)):
        rated = {"RotatingMachine.ratedPowerFactor": 0.95, "AsynchronousMachine.ratedMechanicalPower": 3}
        kind = f"{_NAMESPACES[version]}AsynchronousMachineKind.{'motor' if p > 0 else 'generator'}"
        state = of("RotatingMachine", p=p, q=q) | {"AsynchronousMachine.asynchronousMachineType": kind} | uncontrolled
        model.equipment("AsynchronousMachine", key, ["works"], rated, state)
    for key, unit, p, q in (("roofs", "PhotoVoltaicUnit", -1.5, 0.3), ("store", "BatteryUnit", 0.7, -0.2)):
        if version == "3.0" and not plain:
            model.add(unit, f"{key}_unit")
            values = of("PowerElectronicsConnection", PowerElectronicsUnit=f"#{key}_unit", ratedS=2)
            model.equipment(
                "PowerElectronicsConnection",
                key,
                ["far"],
                values,
                of("PowerElectronicsConnection", p=p, q=q) | uncontrolled,
            )
        else:  # 2.4.15 has no inverters
            model.equipment("EnergySource", key, ["far"], state=of("EnergySource", activePower=p, reactivePower=q))
    return model


def _nodes(model):
    model.add("GeographicalRegion", "land")
    model.add("SubGeographicalRegion", "shire", {"SubGeographicalRegion.Region": "#land"})
    model.add("Substation", "yard", {"Substation.Region": "#shire"})
    for node, kv in KV.items():
        model.add("BaseVoltage", f"kv{kv}", {"BaseVoltage.nominalVoltage": kv})
        model.add("VoltageLevel", f"level_{node}", of("VoltageLevel", BaseVoltage=f"#kv{kv}", Substation="#yard"))
        level = "#level_bar" if node == "fused" else f"#level_{node}"
        model.add("ConnectivityNode", node, {"ConnectivityNode.ConnectivityNodeContainer": level})
        model.add("ConnectivityNode", node, {"ConnectivityNode.TopologicalNode": f"#tn_{node}"}, "TP")
        values = of("TopologicalNode", BaseVoltage=f"#kv{kv}", ConnectivityNodeContainer=level)
        model.add("TopologicalNode", f"tn_{node}", values, "TP")
