import warnings

import pytest
from ismrmrd.xsd import CreateFromDocument
from pydantic import ValidationError
from raw_files import make_xml

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.gadgets.messages.header import parse_header, repaired_xml

XML = make_xml((40.0, 30, 1), extra="<subjectInformation><patientName> Müller </patientName></subjectInformation>")


def strictly(xml):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return CreateFromDocument(xml)


@pytest.mark.parametrize(
    "xml",
    [
        XML,
        XML + b"\0junk",
        b"\xef\xbb\xbf" + XML,
        b"\r\n" + XML,
        XML.decode().encode("utf-16"),
        XML.decode().encode("latin-1"),
        XML.replace(b' xmlns="http://www.ismrm.org/ISMRMRD"', b""),
        XML.replace(b"<encoding>", b"<encoding><unknown/>"),
    ],
    ids=["plain", "NUL", "BOM", "blank line", "UTF-16", "Latin-1", "no namespace", "unknown element"],
)
def test_reads_and_repairs(xml):
    header = parse_header(xml)
    assert header.text("subjectInformation/patientName") == "Müller"
    assert header.number("encoding/encodedSpace/matrixSize/x") == 40
    assert header.text("studyInformation/studyID") is header.number("subjectInformation/patientName") is None
    strict = strictly(repaired_xml(xml))
    assert (strict.subjectInformation.patientName, strict.encoding[0].encodedSpace.matrixSize.x) == ("Müller", 40)


@pytest.mark.parametrize("xml", [b"", b"Dummy XML header"])
def test_no_header_has_no_fields(xml):
    assert parse_header(xml).text("encoding/trajectory") is None
    assert repaired_xml(xml) == xml


def test_entities_are_refused():
    with pytest.raises(InputError, match="entities"):
        parse_header(b'<!DOCTYPE a [<!ENTITY name "text">]><ismrmrdHeader>&name;</ismrmrdHeader>')


def test_required_fields_are_filled_and_bad_optional_ones_dropped():
    measurement = "<measurementInformation><seriesDate>today</seriesDate><protocolName>tse</protocolName>"
    xml = make_xml((4, 4, 1), trajectory="Cartesian", extra=measurement + "</measurementInformation>")
    information = strictly(repaired_xml(xml.replace(b"reconSpace", b"other"))).measurementInformation
    assert (information.patientPosition.value, information.protocolName, information.seriesDate) == ("HFS", "tse", None)


def test_repair_keeps_a_valid_header():
    user = "<userParameters><userParameterDouble><name>a</name><value>1e-3</value></userParameterDouble>"
    xml = make_xml((4, 6, 2), slice=(1, 3, 2), extra=user + "</userParameters>")
    assert strictly(repaired_xml(xml)) == strictly(xml)


@pytest.mark.parametrize("values", [{"axes": "xxy"}, {"axes": "xq"}, {"matrix": "4,4"}, {"ignore_flags": "all"}])
def test_bad_input_settings(values):
    with pytest.raises(ValidationError):
        InputSettings(**values)
