from xml.sax.saxutils import escape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.ptz.heads.loose_xml import parse_envelope

PIECES = [b"<s:Envelope>", b"</s:Envelope>", b"<a:b c='", b"'>", b"<![CDATA[", b"]]>", b"&", b"&#0;", b"\xff"]


def name_in(name, prolog=b"", attributes=b""):
    content = b"%s<s:Envelope><tt:Name%s>%s</tt:Name><tt:Last/></s:Envelope>" % (prolog, attributes, name)
    envelope = parse_envelope(content)
    assert envelope.find("{*}Last") is not None
    return envelope.findtext("{*}Name")


@given(st.text(st.characters(categories=["L", "N", "P", "S", "Zs"])))
def test_a_well_formed_name_is_read_as_it_is(name):
    assert name_in(escape(name).encode()) == name


@given(st.lists(st.sampled_from(PIECES) | st.binary(max_size=8)))
def test_any_bytes_give_an_element(pieces):
    assert parse_envelope(b"".join(pieces)).find("{*}Missing") is None


@pytest.mark.parametrize(
    ("sent", "prolog", "name"),
    [
        (b"R&D & co", b"", "R&D & co"),
        (b"Gate\0\0", b"\r\n\0", "Gate"),
        ("大门".encode("gbk"), b'<?xml version="1.0" encoding="UTF-8"?>', "大门"),
        ("Двор".encode("cp1251"), b'<?xml version="1.0" encoding="windows-1251"?>', "Двор"),
        (b"Caf\xe9", b"", "Café"),
        (b"<![CDATA[<a:b> & c]]>", b"", "<a:b> & c"),
    ],
)
def test_a_loose_name_is_read(sent, prolog, name):
    assert name_in(sent, prolog) == name


def test_no_entity_is_expanded(tmp_path):
    (file := tmp_path / "file").write_text("contents")
    declared = f'<!ENTITY inner "expanded"><!ENTITY outer SYSTEM "{file.as_uri()}">'
    prolog = f"<!DOCTYPE s:Envelope [{declared}]>".encode()
    assert name_in(b"&inner;&outer;", prolog) == "&inner;&outer;"
    assert parse_envelope(prolog + b'<Envelope token="&inner;"/>').get("token") == "&inner;"
