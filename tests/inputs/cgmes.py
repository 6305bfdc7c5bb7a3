"""A CGMES 2.4.15 model of two buses, a line and a load."""

import io
import zipfile

_CIM = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
_TERMINALS = {"T1": ("Grid", "A", 1), "T2": ("Line", "A", 1), "T3": ("Line", "B", 2), "T4": ("Farm", "B", 1)}


def _object(kind, key, values, new=True):
    fields = "".join(
        f'<cim:{name} rdf:resource="{value}"/>' if "#" in str(value) else f"<cim:{name}>{value}</cim:{name}>"
        for name, value in values.items()
    )
    identity = f'rdf:ID="{key}"' if new else f'rdf:about="#{key}"'
    name = f"<cim:IdentifiedObject.name>{key}</cim:IdentifiedObject.name>" if new else ""
    return f"<cim:{kind} {identity}>{name}{fields}</cim:{kind}>"


def _document(profile, objects):
    return (
        f'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="{_CIM}" '
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"><md:FullModel rdf:about="urn:uuid:1">'
        f"<md:Model.profile>http://entsoe.eu/CIM/{profile}/1</md:Model.profile></md:FullModel>{''.join(objects)}</rdf:RDF>"
    )


def documents():
    line = {
        "ACLineSegment.r": 2,
        "ACLineSegment.x": 1,
        "ACLineSegment.bch": 0,
        "ACLineSegment.gch": 0,
        "Conductor.length": 5,
    }
    equipment = [
        _object("BaseVoltage", "KV", {"BaseVoltage.nominalVoltage": 20}),
        _object("Substation", "Site", {}),
        _object("VoltageLevel", "Level", {"VoltageLevel.BaseVoltage": "#KV", "VoltageLevel.Substation": "#Site"}),
        _object("ExternalNetworkInjection", "Grid", {"RegulatingCondEq.RegulatingControl": "#Hold"}),
        _object(
            "RegulatingControl",
            "Hold",
            {"RegulatingControl.mode": f"{_CIM}RegulatingControlModeKind.voltage", "RegulatingControl.Terminal": "#T1"},
        ),
        _object("ACLineSegment", "Line", line | {"ConductingEquipment.BaseVoltage": "#KV"}),
        _object("EnergyConsumer", "Farm", {}),
    ]
    held = {"RegulatingControl.enabled": "true", "RegulatingControl.targetValue": 20.4}
    slack = {
        "ExternalNetworkInjection.referencePriority": 1,
        "ExternalNetworkInjection.p": 0,
        "ExternalNetworkInjection.q": 0,
    }
    state = [
        _object("EnergyConsumer", "Farm", {"EnergyConsumer.p": 2, "EnergyConsumer.q": 0.5}, new=False),
        _object("ExternalNetworkInjection", "Grid", slack | {"RegulatingCondEq.controlEnabled": "true"}, new=False),
        _object("RegulatingControl", "Hold", held, new=False),
    ]
    node = {"TopologicalNode.BaseVoltage": "#KV", "TopologicalNode.ConnectivityNodeContainer": "#Level"}
    topology = [_object("TopologicalNode", key, node) for key in "AB"]
    for key, (owner, bus, number) in _TERMINALS.items():
        equipment.append(
            _object(
                "Terminal", key, {"Terminal.ConductingEquipment": f"#{owner}", "ACDCTerminal.sequenceNumber": number}
            )
        )
        state.append(_object("Terminal", key, {"ACDCTerminal.connected": "true"}, new=False))
        topology.append(_object("Terminal", key, {"Terminal.TopologicalNode": f"#{bus}"}, new=False))
    return {
        "EQ.xml": _document("EquipmentCore/3", equipment),
        "SSH.xml": _document("SteadyStateHypothesis/1", state),
        "TP.xml": _document("Topology/4", topology),
    }


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()
