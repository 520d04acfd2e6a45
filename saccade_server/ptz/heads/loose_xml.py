"""Reads the SOAP envelope of a camera's answer, which is often not well-formed XML.

No entity can be declared or used: all that precedes the envelope is dropped, and with it any DTD.
"""

import codecs
import re
from contextlib import suppress
from typing import TypeAlias

from lxml import etree

Element: TypeAlias = etree._Element

_DECLARED_ENCODING = re.compile(
    rb"""encoding=["'](iso-8859-\d+|windows-125\d|big5|shift.jis|euc-\w+)""", re.IGNORECASE
)
_ENVELOPE = re.compile(r"<(?:[\w.-]{1,64}:)?Envelope\b")
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_REPAIRS = re.compile(
    r"(?P<cdata><!\[CDATA\[.*?(?:\]\]>|\Z))"
    r"|(?P<bracket></?)[\w.-]{1,64}:"  # a tag's prefix, which may be unbound
    r"|&(?!(?:amp|lt|gt|quot|apos|#[0-9]{1,7}|#x[0-9a-fA-F]{1,6});)",
    re.DOTALL,
)


def parse_envelope(content: bytes) -> Element:
    """The envelope, with no prefix on any tag. It is empty if the content holds none."""
    text = _CONTROL_CHARACTERS.sub("", _decode(content))
    if start := _ENVELOPE.search(text):
        text = _REPAIRS.sub(
            lambda found: found["cdata"] or found["bracket"] or "&amp;", text[start.start() :]
        )
        parser = etree.XMLParser(recover=True, resolve_entities=False, no_network=True)
        with suppress(etree.XMLSyntaxError):
            if (root := etree.fromstring(text.encode(), parser)) is not None:
                return root
    return etree.Element("Envelope")


def _decode(content: bytes) -> str:
    """Decodes tag by tag, as a camera sends each name in the encoding in which it was typed."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    with suppress(UnicodeError):
        return content.decode()
    declared = _DECLARED_ENCODING.search(content[:100])
    fallback = declared[1].decode("latin-1") if declared else "gbk"
    return "<".join(_decode_piece(piece, fallback) for piece in content.split(b"<"))


def _decode_piece(piece: bytes, fallback: str) -> str:
    for encoding in ("utf-8", fallback):
        with suppress(LookupError, ValueError):
            return piece.decode(encoding)
    return piece.decode("latin-1")
