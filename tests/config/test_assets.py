import json
import pickle

import numpy as np
import pytest
import torch
from plain_maths import small_model
from safetensors.torch import save_file

from cdl_lambda.config.assets import describe, load_dictionary, load_model, write_model
from cdl_lambda.config.catalogue import shipped
from cdl_lambda.config.dictionary_file import write_dictionary
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.tensor_file import TensorFile
from cdl_lambda.training.smooth_tuning import tune_smoothly

FILTERS = np.random.default_rng(0).standard_normal((6, 5, 5))
UNIT = FILTERS / np.linalg.norm(FILTERS, axis=(1, 2), keepdims=True)
SPORCO = FILTERS.transpose(1, 2, 0)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("plain.npy", lambda path: np.save(path, FILTERS)),
        ("tiny.npy", lambda path: np.save(path, 1e-60 * FILTERS)),
        ("big-endian.npy", lambda path: np.save(path, FILTERS.astype(">f4"))),
        ("sporco.npy", lambda path: np.save(path, SPORCO)),
        ("getdict.npy", lambda path: np.save(path, SPORCO[:, :, None, None])),
        ("sporco.npz", lambda path: np.savez(path, SPORCO)),
        ("conv.pt", lambda path: torch.save(torch.nn.Parameter(torch.from_numpy(FILTERS[:, None])), path)),
    ],
)
def test_each_layout_gives_the_same_filters_and_survives_our_format(tmp_path, name, write):
    write(tmp_path / name)
    write_dictionary(tmp_path / "ours.safetensors", load_dictionary(tmp_path / name).value, {"credit": "Λ"})
    stored = load_dictionary(tmp_path / "ours.safetensors")
    assert np.allclose(stored.value.filters, UNIT, atol=1e-6)
    assert stored.provenance == {"credit": "Λ"}


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("empty.npy", lambda path: path.write_bytes(b""), "not a numpy file"),
        ("flat.npy", lambda path: np.save(path, np.ones(9)), r"shape \(K, ky, kx\)"),
        ("complex.npy", lambda path: np.save(path, 1j * FILTERS), "real numbers"),
        ("nan.npy", lambda path: np.save(path, np.nan * FILTERS), "NaN"),
        ("many.npy", lambda path: np.save(path, np.ones((2000, 3, 3))), "exceeds 1024"),
        ("two.npz", lambda path: np.savez(path, FILTERS, FILTERS), "2 arrays"),
        ("pickle.npy", lambda path: path.write_bytes(pickle.dumps(Marker(path.with_name("ran")))), "not a numpy"),
        ("object.pt", lambda path: torch.save(Marker(path.with_name("ran")), path), "never loaded"),
        ("cut.safetensors", lambda path: path.write_bytes(shipped("dictionaries")["k16-9"].read_bytes()[:-9]), "not a"),
        ("foreign.safetensors", lambda path: save_file({"filters": torch.ones(1)}, path), "no cdl-lambda format"),
        ("model.safetensors", lambda path: write_model(path, small_model("scalar"), {}), "holds a model"),
        ("filters.txt", lambda path: path.write_text("1"), "unknown extension"),
    ],
)
def test_a_broken_dictionary_gets_a_one_line_cause(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(InputError, match=cause) as error:
        load_dictionary(tmp_path / name)
    assert name in str(error.value)
    assert "\n" not in str(error.value)
    assert not (tmp_path / "ran").exists()


def write_by_hand(path, kind, tensors, content, version="1"):
    metadata = {"format": f"cdl-lambda/{kind}", "version": version, "content": json.dumps(content), "provenance": "{}"}
    save_file(tensors, path, metadata)
    return path


def test_files_written_to_the_documented_version_1_open(tmp_path):
    weights = {"net.log_scale": torch.tensor(0.5), "beta.log_beta": torch.tensor(1.5)}
    model = load_model(write_by_hand(tmp_path / "m.safetensors", "model", weights, {"net": "scalar"})).value
    assert (float(model.net.log_scale), float(model.beta.log_beta)) == (0.5, 1.5)
    path = write_by_hand(tmp_path / "d.safetensors", "dictionary", {"filters": torch.from_numpy(FILTERS)}, {})
    assert describe(path).items() >= {"kind": "dictionary", "filters": "6", "kernel": "5×5"}.items()


@pytest.mark.parametrize(
    ("weights", "version", "cause"), [(0.0, "3", "needs a newer"), (0.0, "1", "do not fit"), (torch.nan, "1", "NaN")]
)
def test_a_broken_model_gets_its_cause(tmp_path, weights, version, cause):
    path = write_by_hand(tmp_path / "m.safetensors", "model", {"x": torch.tensor(weights)}, {"net": "v3"}, version)
    with pytest.raises(InputError, match=cause):
        load_model(path)


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean 'k64-11'"):
        load_dictionary("k64_11")


def test_shipped_files_cover_the_sizes_carry_their_credit_and_stay_small():
    dictionaries = [load_dictionary(name) for name in shipped("dictionaries")]
    shapes = {tuple(asset.value.filters.shape[:2]) for asset in dictionaries}
    assert len(dictionaries) >= 16
    assert shapes >= {(count, kernel) for count in (16, 32, 64, 128) for kernel in (9, 11)}
    for asset in dictionaries + [load_model(name) for name in shipped("models")]:
        assert "Lesjak" in asset.provenance["credit"]
        assert asset.provenance["recipe"]
    assert sum(path.stat().st_size for kind in ("dictionaries", "models") for path in shipped(kind).values()) < 10e6


def test_a_smoothly_tuned_dictionary_is_stored_as_its_filters_alone(tmp_path):
    dictionary = load_dictionary("k16-9").value
    tune_smoothly(dictionary)
    write_dictionary(tmp_path / "tuned.safetensors", dictionary, {})
    assert list(TensorFile.read(tmp_path / "tuned.safetensors", "dictionary").tensors) == ["filters"]


def test_a_dictionary_that_was_stored_with_its_tuning_window_still_opens(tmp_path):
    tensors = {"filters": torch.from_numpy(UNIT).float(), "parametrizations.weight.0.window": torch.ones(6, 5, 5)}
    TensorFile("dictionary", tensors, {}, {}, version=2).write(tmp_path / "tuned.safetensors")
    np.testing.assert_allclose(load_dictionary(tmp_path / "tuned.safetensors").value.filters, UNIT, atol=1e-6)
