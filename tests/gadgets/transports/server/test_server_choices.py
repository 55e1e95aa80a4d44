import json

import mrd_peers as peers
import numpy as np
import pytest
from mrd_peers import CLOSE, LINES, SCAN, XML, serving, talk

from cdl_lambda.config.catalogue import shipped
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.config.settings import Settings
from cdl_lambda.gadgets.transports.server.client_settings import CLIENT_KEYS, Offer
from cdl_lambda.gadgets.transports.stream.chosen_settings import Choice
from cdl_lambda.gadgets.wire.stream import Kind, text_message

QUICK = {"iterations": 2, "upsample": 1}


def choose(offer, name=None, xml=None, **parameters):
    requests = [text_message(Kind.CONFIG_NAME, name.encode())] if name is not None else []
    requests += [text_message(Kind.CONFIG_TEXT, xml.encode())] if xml else []
    requests += [text_message(Kind.TEXT, json.dumps({"parameters": parameters}).encode())]
    return offer.choose(requests, pytest.fail)


@pytest.fixture
def offer(tmp_path):
    np.save(tmp_path / "knee.npy", np.ones((2, 3, 3)))
    return Offer(Choice(load_settings(None, {"strength": 2, "device": "cuda"})), tmp_path)


@pytest.mark.parametrize("name", ["default.xml", "invertcontrast", "cdl_lambda.xml", "", None])
def test_the_clients_default_names_get_the_servers_settings(offer, name):
    assert choose(offer, name) == offer.default


def test_name_xml_and_json_choose_alike(offer, tmp_path):
    expected = Choice(load_settings("fast", {"dictionary": str(tmp_path / "knee.npy"), "device": "cuda"}))
    assert choose(offer, "fast:knee") == expected
    assert choose(offer, xml=peers.properties(preset="fast", dictionary="knee")) == expected
    assert choose(offer, "default.xml", preset="fast", dictionary="knee") == expected
    assert choose(offer, "paper:default", preset="fast", dictionary="knee") == expected
    assert choose(offer, ":knee").settings.strength == 2
    assert choose(offer, preview="true", input={"discards": "ignore"}).preview


def test_a_client_cannot_name_a_path(offer, tmp_path):
    (tmp_path / "own.yaml").write_text("iterations: 3")
    real = {"dictionary": tmp_path / "knee.npy", "model": shipped("models")["default"], "preset": tmp_path / "own.yaml"}
    for key, path in real.items():
        for spelling in (key, f" {key} "):
            with pytest.raises(InputError, match=r"offers no|unknown preset"):
                choose(offer, **{spelling: str(path)})
    for name in (str(real["preset"]), f"default:../{tmp_path.name}/knee"):
        with pytest.raises(InputError, match=r"offers no|unknown preset"):
            choose(offer, name)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"device": "cpu"}, "only the server"),
        ({"save_raw": "x"}, "unknown setting"),
        ({"iterations": 257}, "at most 256"),
        ({"iteration": 2}, "did you mean 'iterations'"),
        ({"preview": "perhaps"}, "preview"),
    ],
)
def test_refused_settings(offer, parameters, cause):
    with pytest.raises(InputError, match=cause):
        choose(offer, **parameters)


def test_only_the_device_and_the_workers_are_closed_to_clients():
    """A new setting belongs in CLIENT_KEYS unless it names a file or a resource. Then list it here and in the docs."""
    assert Settings.model_fields.keys() ^ CLIENT_KEYS == {"device", "workers", "memory_mb"}


def test_a_dropped_dictionary_works_on_the_next_scan_and_so_does_a_replaced_one(tmp_path):
    request = peers.config_name(":new") + SCAN
    with serving("default", QUICK, folder=tmp_path) as address:
        assert "offers no dictionary" in talk(address, request).errors[0]
        pixels = []
        for seed in (0, 1):
            np.save(tmp_path / "new.npy", np.random.default_rng(seed).normal(size=(4, 5, 5)))
            reply = talk(address, request)
            assert not reply.errors
            assert json.loads(reply.images[0].meta["CDL_LAMBDA_Provenance"])["dictionary"] == "new.npy"
            pixels.append(reply.pixels())
    assert not np.array_equal(*pixels)


def test_the_preview_is_its_own_series_and_comes_first():
    with serving("default", QUICK) as address:
        plain = talk(address, peers.config_name("zero-filled"), SCAN)
        without = talk(address, SCAN)
        reply = talk(address, peers.text(3, XML), peers.parameters(preview=True), peers.acquisitions(LINES), CLOSE)
    assert len(without.images) == 2
    np.testing.assert_array_equal(reply.pixels(1001), plain.pixels())
    np.testing.assert_array_equal(reply.pixels(1), without.pixels())
    for number in (0, 1):
        same_slice = [image for image in reply.images if image.slice == number]
        assert [image.meta["SeriesDescription"] for image in same_slice] == ["Zero-filled preview", "CDL-Lambda"]
