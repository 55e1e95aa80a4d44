import codecs
from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings, xml_properties
from cdl_lambda.config.settings import Settings
from cdl_lambda.config.text import decode_text
from cdl_lambda.config.validation import validate
from cdl_lambda.config.yaml_file import parse_yaml

YAML = "# café\nstrength: 1e-3\niterations: 010\ninput:\n  key: grün\n"
PROPERTIES = """
  <property name="strength" value="1e-3"/>
  <property><name> iterations </name><value> 10 </value></property>
  <property name="input.key" value="grün"/>
"""
XML = f'<?xml version="1.0" encoding="UTF-8"?>\n<configuration>{PROPERTIES}</configuration>\n'
CHAIN = f"""<configuration xmlns="http://gadgetron.sf.net/gadgetron"><version>2</version><stream>
  <gadget><classname>BucketToBufferGadget</classname><property name="split_slices" value="true"/></gadget>
  <external><execute name="other.module"/><configuration><property name="a" value="b"/></configuration></external>
  <external><connect port="9002"/><configuration>{PROPERTIES}</configuration></external>
</stream></configuration>"""
EXPECTED = Settings(strength=0.001, iterations=10, input={"key": "grün"})


def load(tmp_path, content, name="config"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_settings(tmp_path / name)


@pytest.mark.parametrize("text", [YAML, XML, CHAIN], ids=["yaml", "xml", "chain"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
    ],
)
def test_every_way_of_saving_gives_the_same_settings(tmp_path, text, newline, mark, encoding):
    assert load(tmp_path, mark + text.replace("\n", newline).encode(encoding)) == EXPECTED


def test_a_code_page_is_harmless_in_a_comment_and_not_guessed_in_a_value(tmp_path):
    assert load(tmp_path, "# café\nstrength: 2".encode("cp1252")).strength == 2
    with pytest.raises(InputError, match=r"'input\.key' is in an unknown encoding; save the file as UTF-8"):
        load(tmp_path, YAML.encode("cp1252"))
    assert load(tmp_path, XML.replace("UTF-8", "windows-1252").encode("cp1252")) == EXPECTED


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("iterations: 1e2", {"iterations": 100}),
        ("iterations: 40.0", {"iterations": 40}),
        ("strength:\t.5\t# tabs", {"strength": 0.5}),
        ("strength:\xa0'2'", {"strength": 2}),
        ("---\nversion: '1'\nmethod: Zero-Filled\ninput:\n...\n", {"method": "zero-filled"}),
        ("input.key: no", {"input": {"key": "no"}}),
        ("input: {key: 2024, matrix: [40.0, 30, 1]}", {"input": {"key": "2024", "matrix": (40, 30, 1)}}),
        ("# only a comment", {}),
    ],
)
def test_yaml_as_people_type_it(tmp_path, text, expected):
    assert load(tmp_path, text) == Settings(**expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("strength: 1\nupsample: 2\nstrength: 2", "'strength' is set twice, on lines 1 and 3"),
        ("input:\n  key: a\n  key: b", "'key' is set twice"),
        ("strength:2", "with a space after the colon"),
        ("iterations: 1:30", "iterations cannot be '1:30'"),
        ("input:\n\tkey: a", "line 2 is indented with a tab"),
        ('dictionary: "C:\\dicts\\mine.npy"', "backslash inside double quotes"),
        ("```yaml\nstrength: 2\n```", "Markdown fence"),
        ("strength: 1\n---\nstrength: 2", "2 YAML documents"),
        ("strength: !!python/name:math.pi ''", "line 1 is not valid YAML"),
        ("a: &a 1\nb: [" + "*a, " * 50 + "]", "aliases"),
        (b"\x89HDF\r\n\x1a\n\0\0\x01", "not a YAML text file"),
        (
            '<!DOCTYPE c [<!ENTITY e "2">]><configuration><property name="strength" value="&e;"/></configuration>',
            "entit",
        ),
        ("<configuration><property", "not well-formed"),
        ("<ismrmrdHeader/>", "root is <ismrmrdHeader>"),
        ("<configuration><strength>2</strength></configuration>", "<strength> is not a setting"),
        ('<configuration><property name="strength"/></configuration>', "'strength' has no value"),
        (f"<configuration>{PROPERTIES * 2}</configuration>", "'strength' is set twice"),
        (f"<configuration><stream><external>{PROPERTIES}</external></stream></configuration>", "directly under"),
        ('<?xml version="1.0" encoding="nonsense"?><configuration/>', "encoding 'nonsense' is unknown"),
    ],
)
def test_a_faulty_file_gets_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_what_gadgetron_and_its_clients_send():
    assert xml_properties(b'<?xml version="1.0"?>\n') == {}
    assert xml_properties(XML.encode() + b"\0") == {"strength": "1e-3", "iterations": "10", "input.key": "grün"}


@given(st.sampled_from([YAML, XML, CHAIN]), st.integers(0, 400), st.integers(0, 20), st.binary(max_size=6))
def test_a_damaged_file_gives_settings_or_one_line(text, start, length, junk):
    raw = bytearray(text.encode())
    raw[start % len(raw) : start % len(raw) + length] = junk
    try:
        values = parse_yaml(decode_text(bytes(raw))) if text == YAML else xml_properties(bytes(raw))
        assert isinstance(load_settings(None, values), Settings)
    except InputError as error:
        assert len(str(error).splitlines()) == 1


class Optimiser(BaseModel):
    rate: float = 1.0
    decay: bool = False


class Recipe(BaseModel):
    steps: int
    kernel: Literal[9, 11] = 9
    sizes: list[int] = []
    limit: int | None = 5
    optimiser: Optimiser = Optimiser()


def test_any_schema_can_be_validated():
    values = parse_yaml("steps: 1e4\nsizes: [1e2, '3']\noptimiser: {rate: 1e-3}")
    recipe = validate(Recipe, values | {"kernel": "11", "limit": "null", "optimiser.decay": "yes"})
    optimiser = Optimiser(rate=0.001, decay=True)
    assert recipe == Recipe(steps=10_000, kernel=11, sizes=[100, 3], limit=None, optimiser=optimiser)
    with pytest.raises(InputError, match=r"did you mean 'optimiser\.rate'"):
        validate(Recipe, {"steps": 1, "optimiser": {"rat": 1}})
    with pytest.raises(InputError, match="'steps' is missing"):
        validate(Recipe, {})
