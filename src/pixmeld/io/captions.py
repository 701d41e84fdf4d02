"""Rights, captions and keywords in XMP and IPTC: what of them still holds for a result."""

import re
import struct
from collections.abc import Iterator
from xml.dom import minidom
from xml.parsers.expat import ExpatError

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_DC, _PHOTOSHOP = "http://purl.org/dc/elements/1.1/", "http://ns.adobe.com/photoshop/1.0/"
_XMP, _LANGUAGE = "http://ns.adobe.com/xap/1.0/", "http://www.w3.org/XML/1998/namespace"
# By namespace, a pattern for the properties that describe the subject or the rights. All others,
# such as develop settings, history, orientation, sizes and regions, describe one file's pixels.
_KEPT = {
    _DC: "(?!format).*",
    _PHOTOSHOP: "(?!ColorMode|ICCProfile|History|Document|Text|Sidecar|Camera|.*Digest).*",
    _XMP: "Rating|Label|CreateDate|Nickname|Identifier|BaseURL",
    _XMP + "rights/": ".*",
    "http://iptc.org/std/Iptc4xmpCore/1.0/xmlns/": ".*",
    "http://iptc.org/std/Iptc4xmpExt/2008-02-29/": "(?!ImageRegion|MaxAvail).*",
    "http://ns.useplus.org/ldf/xmp/1.0/": ".*",
    "http://creativecommons.org/ns#": ".*",
    "http://rs.tdwg.org/dwc/index.htm": ".*",
    "http://ns.adobe.com/exif/1.0/": "GPS.*|DateTimeOriginal|UserComment",
    "http://ns.adobe.com/exif/1.0/aux/": "Lens|LensID|LensInfo|.*SerialNumber|OwnerName",
    "http://ns.adobe.com/tiff/1.0/": "Artist|Copyright|ImageDescription",
    "http://ns.adobe.com/lightroom/1.0/": ".*Subject",
    "http://ns.microsoft.com/photo/1.0/": "Rating|LastKeyword.*",
    "http://www.digikam.org/ns/1.0/": "TagsList|.*Label|Captions.*",
}
# By the number of an IPTC dataset of record 2: its name in XMP, and its kind of array there.
_IN_XMP = {
    5: ("dc:title", "Alt"),
    25: ("dc:subject", "Bag"),
    40: ("photoshop:Instructions", None),
    80: ("dc:creator", "Seq"),
    85: ("photoshop:AuthorsPosition", None),
    90: ("photoshop:City", None),
    95: ("photoshop:State", None),
    101: ("photoshop:Country", None),
    105: ("photoshop:Headline", None),
    110: ("photoshop:Credit", None),
    115: ("photoshop:Source", None),
    116: ("dc:rights", "Alt"),
    120: ("dc:description", "Alt"),
    122: ("photoshop:CaptionWriter", None),
}
_CHARACTER_SET = (1, 90)
# From here on, record 2 has the image's type and orientation, previews and private data.
_FIRST_TECHNICAL_DATASET = 125
_PACKET = (
    '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>'
    f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}">%s</rdf:RDF></x:xmpmeta>'
    '<?xpacket end="w"?>'
)


def kept_iptc(iptc: bytes) -> bytes:
    """The descriptive datasets of an IPTC-IIM block."""
    return b"".join(
        struct.pack(">3BH", 0x1C, *key, len(value)) + value
        for key, value in _datasets(iptc)
        if key == _CHARACTER_SET or (key[0] == 2 and key[1] < _FIRST_TECHNICAL_DATASET)
    )


def kept_xmp(xmp: bytes, iptc: bytes, most_bytes: float) -> tuple[bytes, list[str]]:
    """A new XMP packet with what still holds of `xmp`, and the names of what had no room.

    What only `iptc` says is added, since most formats have no place for that. The largest
    properties go until the packet has `most_bytes`.
    """
    document = minidom.Document()
    found = {(p.namespaceURI, p.localName): p for p in _of_iptc(iptc, document)}
    found |= {(p.namespaceURI, p.localName): p for p in _properties(xmp)}
    texts = {element.tagName: _description(element, document) for element in found.values()}
    dropped: list[str] = []
    while len(packet := (_PACKET % "".join(texts.values())).encode()) > most_bytes:
        dropped.append(max(texts, key=lambda name: len(texts[name])))
        del texts[dropped[-1]]
    return packet if texts else b"", dropped


def _datasets(iptc: bytes) -> Iterator[tuple[tuple[int, int], bytes]]:
    """The record, number and value of each dataset, up to any damage or overlong value."""
    at = 0
    while at + 5 <= len(iptc):
        marker, record, number, size = struct.unpack_from(">3BH", iptc, at)
        at += 5 + size
        if marker != 0x1C or size >= 1 << 15 or at > len(iptc):
            return
        yield (record, number), iptc[at - size : at]


def _of_iptc(iptc: bytes, document: minidom.Document) -> Iterator[minidom.Element]:
    datasets = list(_datasets(iptc))
    for number, (name, array) in _IN_XMP.items():
        values = [_text(value) for key, value in datasets if key == (2, number)]
        if not any(values):
            continue
        element = document.createElementNS(_DC if name.startswith("dc:") else _PHOTOSHOP, name)
        if array is None:
            element.appendChild(document.createTextNode(values[0]))
        else:
            items = element.appendChild(document.createElementNS(_RDF, f"rdf:{array}"))
            for value in values[: 1 if array == "Alt" else None]:
                item = items.appendChild(document.createElementNS(_RDF, "rdf:li"))
                item.appendChild(document.createTextNode(value))
                if array == "Alt":
                    item.setAttributeNS(_LANGUAGE, "xml:lang", "x-default")
        yield element


def _text(value: bytes) -> str:
    """Many programs write UTF-8 without saying so, and Latin text is hardly ever valid UTF-8."""
    try:
        text = value.decode()
    except UnicodeDecodeError:
        text = value.decode("cp1252", "replace")
    return re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "", text)


def _properties(xmp: bytes) -> Iterator[minidom.Element]:
    """The properties to keep, each as an element. Damaged XMP has none."""
    xmp = xmp.strip(b"\0 \r\n\t")
    # XMP has no entities, which could be made to fill the memory, and here it is always UTF-8.
    if b"<!DOCTYPE" in xmp or b"\0" in xmp:
        return
    try:
        document = minidom.parseString(xmp)
        roots = document.getElementsByTagNameNS(_RDF, "RDF")
    except (ExpatError, LookupError, RecursionError, ValueError):
        return
    for description in (child for root in roots[:1] for child in _children(root)):
        elements = _children(description)
        for attribute in description.attributes.values():
            elements.append(document.createElementNS(attribute.namespaceURI, attribute.name))
            elements[-1].appendChild(document.createTextNode(attribute.value))
        for element in elements:
            pattern = _KEPT.get(element.namespaceURI or "")
            if pattern and re.fullmatch(pattern, element.localName or ""):
                yield element


def _children(element: minidom.Element) -> list[minidom.Element]:
    return [node for node in element.childNodes if isinstance(node, minidom.Element)]


def _description(element: minidom.Element, document: minidom.Document) -> str:
    """One property as text that declares the namespaces it uses."""
    description = document.createElementNS(_RDF, "rdf:Description")
    description.setAttribute("rdf:about", "")
    for inner in (element, *element.getElementsByTagName("*")):
        for node in (inner, *inner.attributes.values()):
            if node.prefix not in ("xml", "xmlns", "rdf") and node.nodeName != "xmlns":
                name = f"xmlns:{node.prefix}" if node.prefix else "xmlns"
                if node.namespaceURI:
                    description.setAttribute(name, node.namespaceURI)
    description.appendChild(element)
    return description.toxml()
