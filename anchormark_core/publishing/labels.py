"""The labels that say how a work was made and whose it is, as XMP holds them."""

import json
from contextlib import suppress

from ..common.labels import SOURCE_TYPES, Labels
from .choices import Publishing
from .xmp import Item, Name, Xmp

IPTC = "http://iptc.org/std/Iptc4xmpExt/2008-02-29/"
DUBLIN_CORE = "http://purl.org/dc/elements/1.1/"
SOURCE_TYPE = Name("Iptc4xmpExt", IPTC, "DigitalSourceType")
CREATOR = Name("dc", DUBLIN_CORE, "creator")
RIGHTS = Name("dc", DUBLIN_CORE, "rights")
CHINA = Name("TC260", "http://www.tc260.org.cn/ns/AIGC/1.0/", "AIGC")  # of GB 45438-2025
VOCABULARY = "http://cv.iptc.org/newscodes/digitalsourcetype/"
ANY_LANGUAGE = "x-default"
MAX_SHOWN = 300  # characters of a stranger's label


def read_china_producer(xmp: Xmp) -> str | None:
    for item in xmp.read(CHINA):
        with suppress(ValueError, TypeError, LookupError, RecursionError):
            return str(json.loads(item.text)["ContentProducer"])
    return None


def make_china_label(producer: str, content_id: str) -> str:
    """Return the label of generated content. Its producer is also the first who passes it on."""
    fields = {
        "Label": "1",
        "ContentProducer": producer,
        "ProduceID": content_id,
        "ReservedCode1": "",
        "ContentPropagator": producer,
        "PropagateID": content_id,
        "ReservedCode2": "",
    }
    return json.dumps(fields, ensure_ascii=False)


def add_labels(xmp: Xmp, choices: Publishing, content_id: str) -> bool:
    """Merge the labels with those that are there, and tell whether that changed anything. Other creators stay."""
    before = xmp.encode()
    if choices.label in SOURCE_TYPES:
        source_type = [Item(VOCABULARY + SOURCE_TYPES[choices.label])]
        if xmp.read(SOURCE_TYPE) != source_type:
            xmp.write(SOURCE_TYPE, source_type)
    creators = xmp.read(CREATOR)
    if choices.creator and choices.creator not in [item.text for item in creators]:
        xmp.write(CREATOR, [*creators, Item(choices.creator)], "Seq")
    rights = xmp.read(RIGHTS)
    if choices.rights and Item(choices.rights, ANY_LANGUAGE) not in rights:
        translations = [item for item in rights if item.language not in ("", ANY_LANGUAGE)]
        xmp.write(RIGHTS, [Item(choices.rights, ANY_LANGUAGE), *translations], "Alt")
    if choices.china_producer and read_china_producer(xmp) != choices.china_producer:
        xmp.write(CHINA, [Item(make_china_label(choices.china_producer, content_id))])
    return xmp.encode() != before


def read_labels(xmp: Xmp, has_credentials: bool) -> Labels:
    def join(items: list[Item]) -> str | None:
        return "; ".join(item.text for item in items)[:MAX_SHOWN] or None

    source_type = join([Item(item.text.rpartition("/")[2]) for item in xmp.read(SOURCE_TYPE)])
    producer = read_china_producer(xmp)
    return Labels(
        source_type, join(xmp.read(CREATOR)), join(xmp.read(RIGHTS)[:1]), producer and producer[:MAX_SHOWN], has_credentials
    )
