"""An XMP packet, with its properties read, removed and added. All else in it stays as it is."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from ..common.errors import InputError

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
XMLNS = "http://www.w3.org/2000/xmlns/"
XML = "http://www.w3.org/XML/1998/namespace"
EMPTY = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{RDF}"/></x:xmpmeta>'.encode()
OPENING = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>\n'
CLOSING = '\n<?xpacket end="w"?>'
MAX_BYTES = 2**24
DAMAGED = "its XMP is damaged, so it cannot be changed. Save the file again in an editor"

Property = minidom.Element | minidom.Attr


class Name(NamedTuple):
    prefix: str
    namespace: str
    local: str


class Item(NamedTuple):
    """One of a property's values."""

    text: str
    language: str = ""


def list_elements(parent: minidom.Element) -> list[minidom.Element]:
    return [child for child in parent.childNodes if isinstance(child, minidom.Element)]


def list_attributes(element: minidom.Element) -> list[minidom.Attr]:
    attributes = [attribute for attribute in element.attributes.values() if isinstance(attribute, minidom.Attr)]
    return [attribute for attribute in attributes if attribute.namespaceURI not in (RDF, XMLNS, XML, None)]


def list_items(part: Property) -> Iterator[Item]:
    """Yield each text in a property, however deep."""
    if isinstance(part, minidom.Attr):
        yield Item(part.value)
        return
    for element in (part, *part.getElementsByTagName("*")):
        text = "".join(child.data for child in element.childNodes if isinstance(child, minidom.Text))
        if text := text.strip() or element.getAttributeNS(RDF, "resource"):
            yield Item(text, element.getAttributeNS(XML, "lang"))
        yield from (Item(attribute.value) for attribute in list_attributes(element))


def list_inner_names(part: Property) -> Iterator[str]:
    if isinstance(part, minidom.Element):
        for element in (part, *part.getElementsByTagName("*")):
            yield from (str(inner.localName) for inner in (element, *list_attributes(element)))


class Xmp:
    def __init__(self, packet: bytes | None) -> None:
        packet = (packet or b"").strip(b"\0 \t\r\n") or EMPTY
        if len(packet) > MAX_BYTES or b"<!DOCTYPE" in packet.replace(b"\0", b""):  # whose entities could grow without end
            raise InputError(DAMAGED)
        try:
            self.document = minidom.parseString(packet)
            self.root = self.document.getElementsByTagNameNS(RDF, "RDF")[0]
            self.document.getElementsByTagName("*")  # it is too deep if this fails
        except (ExpatError, LookupError, ValueError, RecursionError):
            raise InputError(DAMAGED) from None

    def list_properties(self) -> list[Property]:
        properties: list[Property] = []
        for description in list_elements(self.root):
            properties += [*list_attributes(description), *list_elements(description)]
        return properties

    def find(self, name: Name) -> list[Property]:
        return [part for part in self.list_properties() if (part.namespaceURI, part.localName) == (name.namespace, name.local)]

    def read(self, name: Name) -> list[Item]:
        return [item for part in self.find(name) for item in list_items(part)]

    def remove(self, part: Property) -> None:
        description = part.ownerElement if isinstance(part, minidom.Attr) else part.parentNode
        assert isinstance(description, minidom.Element)
        if isinstance(part, minidom.Attr):
            description.removeAttributeNode(part)
        else:
            description.removeChild(part)
        if not list_attributes(description) and not list_elements(description):
            self.root.removeChild(description)

    def add_element(self, parent: minidom.Element, name: Name, item: Item | None = None) -> minidom.Element:
        element = self.document.createElementNS(name.namespace, f"{name.prefix}:{name.local}")
        parent.appendChild(element)
        if item:
            element.appendChild(self.document.createTextNode(item.text))
        if item and item.language:
            element.setAttributeNS(XML, "xml:lang", item.language)
        return element

    def write(self, name: Name, items: Sequence[Item], array: str | None = None) -> None:
        """Give a property these values, and no others: one alone, or several in an `array` of RDF, such as Seq."""
        about = next((other.getAttributeNS(RDF, "about") for other in list_elements(self.root)), "")
        for part in self.find(name):
            self.remove(part)
        description = self.add_element(self.root, Name("rdf", RDF, "Description"))
        if self.root.prefix != "rdf":
            description.setAttributeNS(XMLNS, "xmlns:rdf", RDF)
        description.setAttributeNS(RDF, "rdf:about", about)
        description.setAttributeNS(XMLNS, f"xmlns:{name.prefix}", name.namespace)
        if not array:
            self.add_element(description, name, items[0])
            return
        holder = self.add_element(self.add_element(description, name), Name("rdf", RDF, array))
        for item in items:
            self.add_element(holder, Name("rdf", RDF, "li"), item)

    def encode(self) -> bytes:
        top = self.document.documentElement
        assert top
        return f"{OPENING}{top.toxml()}{CLOSING}".encode()
