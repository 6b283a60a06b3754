"""An FMU's modelDescription.xml, in FMI 2 or FMI 3. It is the only place for the user's names."""

from importlib.metadata import version
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from pbmor.errors import warn
from pbmor.io.export.c_laws import indicator_count
from pbmor.io.export.prepared import Prepared
from pbmor.io.export.source_text import number
from pbmor.system.input_range import starting_inputs
from pbmor.system.ports.names import name_and_unit
from pbmor.system.system import input_labels, output_labels

MAIN_SOURCE = "unit.c"
_DEFAULT_STEPS = 200
_MOST_DEPENDENCIES = 500_000  # in one list of unknowns
_LOG_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError")


class _Variable(NamedTuple):
    """Its place in the list is its value reference, as plant.h counts them."""

    name: str
    kind: dict[str, str]  # the attributes that FMI 2 has outside the element of the type
    values: dict[str, str]


def model_description(model: Prepared, fmi: int, *, identifier: str, guid: str) -> bytes:
    """Return the file's content."""
    root = Element("fmiModelDescription", fmiVersion=f"{fmi}.0", modelName=identifier)
    indicators = indicator_count(model.system)
    root.attrib |= (
        {"guid": guid, "numberOfEventIndicators": str(indicators)} if fmi == 2 else {"instantiationToken": guid}
    )
    root.set("description", f"A parametric system of order {model.given.order}")
    root.set("generationTool", f"pbmor {version('pbmor')}")
    root.extend(_interface(kind, fmi, identifier) for kind in ("ModelExchange", "CoSimulation"))
    variables = _variables(model, fmi)
    units = sorted({one.values["unit"] for one in variables if "unit" in one.values})
    if units:
        SubElement(root, "UnitDefinitions").extend(Element("Unit", name=name) for name in units)
    SubElement(root, "LogCategories").extend(Element("Category", name=name) for name in _LOG_CATEGORIES)
    horizon = model.given.longest_time or 1.0
    times = {"startTime": "0", "stopTime": number(horizon), "stepSize": number(horizon / _DEFAULT_STEPS)}
    SubElement(root, "DefaultExperiment", times)
    listed = SubElement(root, "ModelVariables")
    for reference, (name, kind, values) in enumerate(variables):
        attributes = {"name": name, "valueReference": str(reference)} | kind
        if fmi == 2:
            SubElement(SubElement(listed, "ScalarVariable", attributes), "Real", values)
        else:
            SubElement(listed, "Float64", attributes | values)
    root.append(_structure(model, fmi))
    return _as_file(root)


def build_description(identifier: str) -> bytes:
    """Return the file in which FMI 3 lists the sources."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    files = SubElement(SubElement(root, "BuildConfiguration", modelIdentifier=identifier), "SourceFileSet")
    SubElement(files, "SourceFile", name=MAIN_SOURCE)
    return _as_file(root)


def _as_file(root: Element) -> bytes:
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _interface(kind: str, fmi: int, identifier: str) -> Element:
    flags = ["canHandleVariableCommunicationStepSize"] if kind == "CoSimulation" else []
    if fmi == 2:
        flags += ["canGetAndSetFMUstate", "providesDirectionalDerivative", "canNotUseMemoryManagementFunctions"]
    else:
        flags += ["canGetAndSetFMUState", "providesDirectionalDerivatives"]
        flags += ["needsCompletedIntegratorStep"] if kind == "ModelExchange" else []
    element = Element(kind, dict.fromkeys(flags, "true"), modelIdentifier=identifier)
    if fmi == 2:
        SubElement(SubElement(element, "SourceFiles"), "File", name=MAIN_SOURCE)
    return element


def _variables(model: Prepared, fmi: int) -> list[_Variable]:
    system = model.given
    variables: dict[str, _Variable] = {}

    def add(label: str, causality: str, kind: dict[str, str] | None = None, **numbers: float) -> None:
        name, unit = name_and_unit(label)
        while name in variables:
            if causality in ("input", "output", "parameter"):
                warn(f"an FMU cannot have two variables called '{name}', so the {causality} is '{name}_{causality}'")
            name = f"{name}_{causality}"
        values = {key: number(value) for key, value in numbers.items()} | ({"unit": unit} if unit else {})
        variables[name] = _Variable(name, {"causality": causality, "variability": "continuous"} | (kind or {}), values)

    for j, (label, start) in enumerate(zip(input_labels(system), starting_inputs(system), strict=True)):
        bounds = () if system.input_range is None else system.input_range[j]
        add(label, "input", start=start, **dict(zip(("min", "max"), bounds, strict=False)))
    for label in output_labels(system):
        add(label, "output")
    for (name, (low, high, _)), centre in zip(system.parameters.items(), system.parameters.centre(), strict=True):
        add(name, "parameter", {"variability": "tunable"}, start=centre, min=low, max=high)
    first_state = len(variables)
    for i, (nominal, start) in enumerate(zip(model.nominal, model.units * model.start, strict=False), 1):
        if system.x0.parameters:
            add(f"x{i}", "local", {"initial": "calculated"}, nominal=nominal)
        else:
            add(f"x{i}", "local", {"initial": "exact"}, start=start, nominal=nominal)
    for reference, state in enumerate(list(variables)[first_state:], first_state):
        # FMI 2 goes by the place in the list, which counts from 1.
        kind = {"causality": "local", "variability": "continuous"}
        values = {"derivative": str(reference + (fmi == 2))}
        name = f"der({state})"
        while name in variables:
            name += "_local"
        variables[name] = _Variable(name, kind, values)
    if fmi == 3:
        add("time", "independent")
        for k in range(indicator_count(model.system)):
            add(f"indicator{k + 1}", "local")
    return list(variables.values())


def _structure(model: Prepared, fmi: int) -> Element:
    """Outputs that depend on no input at once can close a feedback loop without an iteration."""
    system = model.given
    counts = [system.inputs, system.outputs, len(system.parameters), model.with_mass, model.with_mass]
    numbers = np.arange(sum(counts)) + (fmi == 2)
    inputs, outputs, parameters, states, derivatives = (
        list(map(str, part)) for part in np.split(numbers, np.cumsum(counts)[:-1])
    )
    always = [*parameters, *states] if fmi == 3 else states  # only FMI 3 counts parameters among the knowns
    is_direct = (
        system.D.terms or system.C.parameters.intersection(system.named_inputs) or model.with_mass < system.order
    )
    calculated, exact = (states, []) if system.x0.parameters else ([], states)
    groups = (
        ("Outputs", "Output", outputs, (inputs if is_direct else []) + always),
        ("Derivatives", "ContinuousStateDerivative", derivatives, inputs + always),
        ("InitialUnknowns", "InitialUnknown", outputs + calculated + derivatives, inputs + parameters + exact),
    )
    structure = Element("ModelStructure")
    for group, tag, unknowns, knowns in groups:
        # Without a list, an unknown depends on all knowns. Some importers need one all the same.
        is_short = len(unknowns) * len(knowns) <= _MOST_DEPENDENCIES
        attributes = {"dependencies": " ".join(knowns)} if is_short else {}
        if fmi == 3:
            structure.extend(Element(tag, attributes, valueReference=k) for k in unknowns)
        elif unknowns:
            SubElement(structure, group).extend(Element("Unknown", attributes, index=k) for k in unknowns)
    for k in range(indicator_count(model.system) if fmi == 3 else 0):  # they follow the time
        SubElement(structure, "EventIndicator", valueReference=str(sum(counts) + 1 + k))
    return structure
