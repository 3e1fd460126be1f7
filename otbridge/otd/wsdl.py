"""A WSDL derived from the catalogue. It is not the vendor's WSDL."""

from collections.abc import Mapping

from lxml import etree

from otbridge.otd.catalogue import COMMANDS, EVENTS, attributes_of
from otbridge.otd.message import Message

_NAMESPACES = {
    "wsdl": "http://schemas.xmlsoap.org/wsdl/",
    "soap": "http://schemas.xmlsoap.org/wsdl/soap/",
    "xsd": "http://www.w3.org/2001/XMLSchema",
    "tns": "urn:otbridge:otd",
}
# Decimal, not double: a double may be written with an exponent.
_XSD_TYPES = {"string": "xsd:string", "number": "xsd:decimal", "integer": "xsd:integer", "boolean": "xsd:boolean"}


def _add(parent: etree._Element, tag: str, /, **attributes: str) -> etree._Element:
    prefix, name = tag.split(":")
    return etree.SubElement(parent, f"{{{_NAMESPACES[prefix]}}}{name}", attributes)


def wsdl(opentrack: str, dispatcher: str) -> str:
    """A WSDL with two one-way services: commands go to `opentrack` and events to `dispatcher`, each a HOST:PORT."""
    root = etree.Element(f"{{{_NAMESPACES['wsdl']}}}definitions", nsmap=_NAMESPACES, name="OTD")
    root.set("targetNamespace", _NAMESPACES["tns"])
    schema = _add(_add(root, "wsdl:types"), "xsd:schema")  # no target namespace, so that the elements are bare
    for tag, message in {**COMMANDS, **EVENTS}.items():
        content = _add(_add(schema, "xsd:element", name=tag), "xsd:complexType")
        for attribute in attributes_of(message):
            use = "required" if attribute.required else "optional"
            _add(content, "xsd:attribute", name=attribute.name, type=_XSD_TYPES[attribute.json_type], use=use)
        _add(_add(root, "wsdl:message", name=tag), "wsdl:part", name="body", element=tag)
    _add_service(root, "OpenTrack", COMMANDS, opentrack)
    _add_service(root, "Dispatcher", EVENTS, dispatcher)
    order = ["types", "message", "portType", "binding", "service"]
    root[:] = sorted(root, key=lambda child: order.index(etree.QName(child).localname))
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(root, pretty_print=True).decode("ascii")


def _add_service(root: etree._Element, name: str, messages: Mapping[str, type[Message]], address: str) -> None:
    port_type = _add(root, "wsdl:portType", name=f"{name}PortType")
    binding = _add(root, "wsdl:binding", name=f"{name}Binding", type=f"tns:{name}PortType")
    _add(binding, "soap:binding", style="document", transport="http://schemas.xmlsoap.org/soap/http")
    for tag, message in messages.items():
        operation = _add(port_type, "wsdl:operation", name=tag)
        _add(operation, "wsdl:documentation").text = message.__doc__
        _add(operation, "wsdl:input", message=f"tns:{tag}")
        bound = _add(binding, "wsdl:operation", name=tag)
        _add(bound, "soap:operation", soapAction="")
        _add(_add(bound, "wsdl:input"), "soap:body", use="literal")
    port = _add(_add(root, "wsdl:service", name=name), "wsdl:port", name=f"{name}Port", binding=f"tns:{name}Binding")
    _add(port, "soap:address", location=f"http://{address}/otd")
