import numpy as np
import pytest
from raw_files import NAVIGATOR, clean_xml, make_lines, phantom_kspace, write_mrd

from cdl_lambda.cli.main import run
from cdl_lambda.config.assets import write_model
from cdl_lambda.config.catalogue import shipped
from cdl_lambda.core.architecture import Architecture
from cdl_lambda.core.model import CdlLambda


@pytest.fixture
def inspect(capsys):
    def facts(*arguments):
        assert run(["inspect", *map(str, arguments)]) == 0
        lines = capsys.readouterr().out.splitlines()
        return {name.strip(): value.strip() for name, _, value in (line.partition(":") for line in lines)}

    return facts


def test_raw_file(tmp_path, inspect):
    kspace = phantom_kspace(2, 48, 64, coils=2, noise=0.2)
    lines = [x for x in make_lines(kspace) if x["ky"] >= 12]
    facts = inspect(write_mrd(tmp_path / "scan.h5", clean_xml(kspace), [*lines, lines[0].but(flags=NAVIGATOR)]))
    assert facts["matrix"] == "64 × 48 (readout × phase)"
    assert facts["field of view"] == "240 × 200 × 5 mm"
    assert (facts["images"], facts["coils"], facts["k-space filled"]) == ("2 (2 slices)", "2", "75 %")
    assert float(facts["noise"].split()[0]) == pytest.approx(0.2, rel=0.2)
    assert "- Left out 1 navigator line." in facts


def test_npy_is_kspace_if_complex_and_a_dictionary_if_real(tmp_path, inspect):
    np.save(tmp_path / "k.npy", phantom_kspace(4, volume=True)[0, 0])
    assert inspect(tmp_path / "k.npy", "--set", "input.axes=zyx")["matrix"].startswith("24 × 20 × 4")
    np.save(tmp_path / "d.npy", np.random.default_rng(0).normal(size=(6, 5, 5)))
    assert inspect(tmp_path / "d.npy")["filters"] == "6"


def test_all_zero_data_have_no_noise(tmp_path, inspect):
    np.save(tmp_path / "k.npy", np.zeros((1, 8, 8), np.complex64))
    assert inspect(tmp_path / "k.npy")["noise"].startswith("0 RMS")


def test_dictionary_and_model_files(tmp_path, inspect):
    assert (inspect("k32-9")["filters"], inspect("paper")["net"]) == ("32", "v3")
    assert inspect(next(iter(shipped("dictionaries").values())))["kind"] == "dictionary"
    write_model(tmp_path / "tiny.safetensors", CdlLambda(Architecture(net="scalar")), {"steps": 7})
    facts = inspect(tmp_path / "tiny.safetensors")
    assert (facts["kind"], facts["net"], facts["steps"]) == ("model", "scalar", "7")
    assert not {"filters", "width", "levels"} & facts.keys()


def test_only_a_model_that_is_built_for_a_number_of_filters_states_one(tmp_path, inspect):
    assert "filters" not in inspect("default")
    write_model(tmp_path / "v1.safetensors", CdlLambda(Architecture(net="v1", filters=6, width=4)), {})
    assert inspect(tmp_path / "v1.safetensors")["filters"] == "6"


@pytest.mark.parametrize("name", ["scan.h5", "scan.npy", "model.safetensors", "absent.h5"])
def test_bad_file_is_one_line(tmp_path, capsys, name):
    if name != "absent.h5":
        (tmp_path / name).write_text("not a scan")
    assert run(["inspect", str(tmp_path / name)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line and "unexpected" not in line


def test_a_noise_scan_that_is_not_used_is_not_named_as_the_source(shared_data, capsys):
    assert run(["inspect", str(shared_data / "raw/other-writers/sirf-4coil-r2.h5")]) == 0
    text = capsys.readouterr().out
    assert "per complex sample, from the data" in text and "does not match" in text
