"""Each path that release 0.2.0 listed as stable, used as its docs showed it."""

import hashlib
import inspect
from pathlib import Path

import numpy as np
import pytest
import torch
from raw_files import ifft, phantom_kspace, write_clean

from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.config.catalogue import shipped
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.core.dictionary import Dictionary
from cdl_lambda.core.model import CdlLambda, Reconstruction
from cdl_lambda.core.noise_model import Noise
from cdl_lambda.gadgets.replay import replay
from cdl_lambda.gadgets.transports.gadget import reconstruct

KSPACE = torch.from_numpy(phantom_kspace(1, 16, 20)[0, 0])
MASK = torch.ones(16, 20)


def test_the_models_call_and_its_details():
    model, dictionary = load_model("default").value, load_dictionary("fast").value
    result = model(KSPACE, MASK, dictionary, details=True)
    assert isinstance(model, CdlLambda) and isinstance(result, Reconstruction) and isinstance(dictionary, Dictionary)
    assert result.image.shape == result.low.shape == (1, 32, 40)
    assert result.codes.shape == result.lambda_maps.shape[:-1] == (1, len(dictionary.filters), 32, 40)
    assert result.objective.shape == (1, 16)
    assert torch.allclose(result.image, dictionary(result.codes) + result.low, atol=1e-4)


def test_each_keyword_of_the_models_call():
    model, dictionary = load_model("default").value.to("cpu"), load_dictionary("fast").value
    kspace = KSPACE[:, None].clone().requires_grad_()
    result = model(
        kspace=kspace,
        mask=MASK[None],
        dictionary=dictionary,
        upsample=1,
        strength=0.5,
        iterations=8,
        noise=Noise(level=torch.tensor([0.02]), envelope=None),
        sensitivities=torch.ones(1, 1, 16, 20, dtype=torch.complex64),
        details=False,
    )
    plain = torch.from_numpy(ifft(KSPACE.numpy()))
    assert (result.image - plain).norm() < 0.1 * plain.norm()
    result.image.abs().sum().backward()
    assert kspace.grad.abs().sum() > 0


def test_a_dictionary_its_call_and_its_adjoint():
    generator = torch.Generator().manual_seed(0)
    dictionary = Dictionary(torch.randn(3, 5, 5, generator=generator))
    codes = torch.randn(1, 3, 8, 9, dtype=torch.complex64, generator=generator)
    image = torch.randn(1, 8, 9, dtype=torch.complex64, generator=generator)
    assert torch.allclose(dictionary.filters.flatten(1).norm(dim=1), torch.ones(3))
    forward, backward = (dictionary(codes).conj() * image).sum(), (codes.conj() * dictionary.adjoint(image)).sum()
    assert torch.allclose(forward, backward, atol=1e-4)


@pytest.mark.parametrize(("load", "kind"), [(load_model, "models"), (load_dictionary, "dictionaries")])
def test_the_fields_of_an_asset(load, kind):
    asset = load("default")
    assert (asset.name, asset.digest) == ("default", hashlib.sha256(shipped(kind)["default"].read_bytes()).hexdigest())
    assert isinstance(asset.value, torch.nn.Module) and asset.provenance["credit"]


def test_settings_replay_and_its_error(tmp_path):
    source, target, heard = write_clean(tmp_path / "scan.mrd", phantom_kspace(1, 16, 20)), tmp_path / "out.npy", []
    settings = load_settings(config="zero-filled", overrides={"strength": 1.3, "input.field_of_view": "20,16,1"})
    replay(str(source), Path(target), settings, overwrite=False, save_dictionary=None, report=heard.append)
    assert np.allclose(np.load(target), ifft(KSPACE.numpy()), atol=1e-5)
    assert issubclass(InputError, ValueError)
    with pytest.raises(InputError, match="exists already"):
        replay(source=source, target=target, settings=settings)
    np.save(tmp_path / "array.npy", KSPACE.numpy())
    replay(tmp_path / "array.npy", target, load_settings("zero-filled"), overwrite=True, report=heard.append)
    assert any("field of view" in sentence for sentence in heard)


def test_gadgetrons_target_takes_the_connection():
    """The tests of the transports run it through the real launcher."""
    assert list(inspect.signature(reconstruct).parameters) == ["connection"]
