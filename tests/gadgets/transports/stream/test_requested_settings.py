"""What the standard clients really send, beside our own settings."""

import mrd_peers as peers
import numpy as np
import pytest
from mrd_peers import CHAINS, CLOSE, KSPACE, LINES, SCAN, XML, serving, talk
from raw_files import clean_xml, ifft, make_lines

TRUTH = abs(ifft(KSPACE[:, 0, 0]))
YAML = "# Our site\npreset: zero-filled\nupsample: 2\ninput:\n  field_of_view: [40, 32, 3]\n"


@pytest.fixture(scope="module")
def address():
    with serving(overrides={"upsample": 3}) as address:
        yield address


def with_parameters(address, name, **parameters):
    opening = peers.config_name(name) + peers.text(3, XML, nul=True) + peers.parameters(**parameters)
    return talk(address, opening, peers.acquisitions(LINES), CLOSE)


@pytest.mark.parametrize("name", ["zero-filled", "zero-filled.yaml", "default.xml", "invertcontrast"])
def test_another_programs_parameters_get_a_warning_under_any_name(address, name):
    reply = with_parameters(address, name, sendOriginal=True, options="", config="x", mode=1, upsample=1)
    np.testing.assert_allclose(reply.pixels(), TRUTH, atol=1e-5)
    (warning,) = [line for line in reply.texts if line.startswith("WARNING")]
    assert "['sendOriginal', 'options', 'config', 'mode']" in warning and not reply.errors


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("strenght", "strength"),
        ("Upsample", "upsample"),
        ("orientation", "input.orientation"),
        ("input.axs", "input.axes"),
    ],
)
def test_a_slip_in_one_of_our_keys_is_still_refused(address, key, meant):
    reply = with_parameters(address, "zero-filled", sendOriginal=True, **{key: 2})
    assert f"did you mean '{meant}'" in reply.errors[0] and not reply.images


@pytest.mark.parametrize("chain", sorted(CHAINS.glob("*.xml")), ids=lambda path: path.name)
@pytest.mark.parametrize("part", ["name", "stem"])
def test_the_name_of_each_chain_is_a_config(address, chain, part):
    reply = talk(address, peers.config_name(getattr(chain, part)), SCAN)
    assert not reply.errors
    if "dicom" in chain.name:
        np.testing.assert_allclose(reply.pixels(), 32767 * TRUTH / TRUTH.max(), atol=0.51)
        assert any(line.startswith("WARNING") and "DICOM" in line for line in reply.texts)
    else:
        np.testing.assert_allclose(reply.pixels()[:, ::3, ::3], TRUTH, atol=1e-5)


@pytest.mark.parametrize(
    "content", [YAML.encode(), YAML.replace("\n", "\r\n").encode("utf-8-sig"), YAML.encode("utf-16")]
)
def test_yaml_works_as_a_config_text(address, content):
    reply = talk(address, peers.text(2, content, nul=True), SCAN)
    np.testing.assert_allclose(reply.pixels()[:, ::2, ::2], TRUTH, atol=1e-5)
    assert tuple(reply.images[0].field_of_view) == (40, 32, 3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("fast", "read as YAML"),
        ("input:\n\taxes: yx", "read as YAML"),
        ("device: cpu", "only the server"),
        ("workers: 64", "only the server"),
        ("dictionary: ./own.npy", "offers no dictionary"),
        ("strenght: 2", "did you mean 'strength'"),
    ],
)
def test_yaml_has_the_limits_of_any_request(address, content, cause):
    reply = talk(address, peers.text(2, content), SCAN)
    assert cause in reply.errors[0] and not reply.images


@pytest.mark.parametrize("centre", [20, 65535])
@pytest.mark.parametrize("discards", [(0, 0), (2, 1)])
def test_recon_data_whose_centre_sample_lies_beyond_the_line(address, centre, discards):
    """Gadgetron then copies each sample that is no discard to its own index in the buffer."""
    first, last = discards[0], 20 - discards[1]
    kspace = np.zeros_like(KSPACE[:1])
    kspace[..., first:last] = KSPACE[:1, ..., first:last]
    buffer = peers.buffer(make_lines(kspace, center_sample=centre), (20, 16, 1, 1, 1, 1, 1))
    for head in buffer.headers.flat:
        head.discard_pre, head.discard_post = discards
    opening = peers.config_name("zero-filled") + peers.text(3, clean_xml(kspace))
    reply = talk(address, opening, peers.recon_data_message(buffer), CLOSE)
    assert not reply.errors
    np.testing.assert_allclose(reply.pixels(), abs(ifft(kspace[:, 0, 0])), atol=1e-5)
