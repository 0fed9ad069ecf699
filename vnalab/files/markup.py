"""XML files from other programs, read without expanding or fetching anything."""

import codecs
import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from vnalab.errors import InputError
from vnalab.files.reading import MAX_DEPTH, check_size, decode

MAX_XML_BYTES = 64 << 20


def parse_xml(content: bytes) -> Element:
    """The root element, with namespace prefixes dropped from the tags."""
    check_size(len(content), MAX_XML_BYTES)
    builder, depth = TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise InputError(f"is nested more than {MAX_DEPTH} deep. Check that it is the right file.")
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_entity(*_: object) -> None:
        raise InputError("declares XML entities, which are never expanded. Remove its DOCTYPE.")

    # The text is decoded here, because editors often change the encoding but not its declaration.
    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse_entity
    try:
        parser.Parse(decode(content, _declared_encoding(content)).strip().rstrip("\x1a\0").encode(), True)
    except expat.ExpatError as error:
        raise InputError(f"is not valid XML ({error}). Export it again.") from None
    return builder.close()


def _declared_encoding(content: bytes) -> str | None:
    """A code page that the file names. A claim to be Unicode counts for nothing: `decode` sees for itself."""
    pattern = rb"(?i)\s*<\?xml[^>]{0,50}encoding=.((?:windows|cp|iso|gb|big|shift|euc|koi|latin)[\w-]*)"
    if not (match := re.match(pattern, content)):
        return None
    try:
        return codecs.lookup(match[1].decode()).name
    except LookupError:
        return None
