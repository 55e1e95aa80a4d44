import pickle
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import torch
from output_images import SUFFIXES, read_dicom, read_mrd
from raw_files import clean_xml, ifft, make_lines, phantom_kspace, write_clean, write_mrd

import cdl_lambda
from cdl_lambda import InputError, reconstruct
from cdl_lambda.cli.main import run

STACK = phantom_kspace(2, 20, 24)
SLAB = phantom_kspace(4, 20, 24, coils=2, volume=True)[0]
LIGHT_IMPORT = """
import sys, warnings, cdl_lambda
assert cdl_lambda.__version__ and issubclass(cdl_lambda.InputError, ValueError) and "reconstruct" in dir(cdl_lambda)
assert not hasattr(cdl_lambda, "absent")
assert not {"torch", "numpy"} & set(sys.modules)
warnings.simplefilter("error", ResourceWarning)
cdl_lambda.reconstruct
assert next(entry[0] for entry in warnings.filters if entry[1] is None and entry[2] in ResourceWarning.mro()) == "error"
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    assert run(line.split()) == 0


def test_the_import_is_light_and_leaves_the_warnings_and_the_package_is_the_program():
    subprocess.run([sys.executable, "-c", LIGHT_IMPORT], check=True)
    shown = subprocess.run([sys.executable, "-m", "cdl_lambda", "--version"], capture_output=True, text=True)
    assert shown.stdout.split() == ["cdl-lambda", version("cdl-lambda")] == ["cdl-lambda", cdl_lambda.__version__]


def test_array_tensor_and_file_give_the_pixels_and_notes_of_the_command(capsys):
    np.save("slab.npy", SLAB)
    command("recon slab.npy -o out.npy --config fast --strength 1.2 --set input.axes=czyx")
    said = capsys.readouterr().err
    lazy_tensor = torch.from_numpy(SLAB.conj().astype(np.complex128)).requires_grad_().conj()
    for source in (SLAB, np.asfortranarray(SLAB), lazy_tensor, "slab.npy", Path("slab.npy")):
        heard = []
        result = reconstruct(source, config="fast", strength=1.2, axes="czyx", report=heard.append)
        assert result.images.dtype == np.complex64
        assert np.array_equal(result.images, np.load("out.npy"))
        assert heard == result.notes != []
        assert all(note in said for note in result.notes)


def test_images_and_geometry_are_in_slice_order_whatever_the_order_of_arrival():
    write_mrd("scan.mrd", clean_xml(STACK), make_lines(STACK)[::-1])
    result = reconstruct("scan.mrd", "zero-filled")
    assert np.allclose(result.images, ifft(STACK[:, 0, 0]), atol=1e-5)
    assert [counters.slice for counters in result.counters] == [0, 1]
    assert [(each.position, each.field_of_view) for each in result.geometry] == [
        ((0, 0, z), (240, 200, 5)) for z in (0, 5)
    ]
    assert result.lambda_maps is result.lambda_filters is None


def test_a_change_of_the_input_or_the_images_cannot_reach_the_saved_file():
    kspace = STACK[:, 0, 0].copy()
    result = reconstruct(kspace, "zero-filled")
    assert np.array_equal(kspace, STACK[:, 0, 0])
    result.save("before.html")
    kspace[:] = 0
    result.save("after.html")
    assert Path("before.html").read_bytes() == Path("after.html").read_bytes()
    with pytest.raises(ValueError, match="read-only"):
        result.images[:] = 0


def test_a_result_can_go_to_another_process():
    result = reconstruct(STACK[:, 0, 0], "fast")
    copy = pickle.loads(pickle.dumps(result))
    result.save("here.html")
    copy.save("there.html")
    assert np.array_equal(copy.images, result.images)
    assert Path("there.html").read_bytes() == Path("here.html").read_bytes()


def content(path):
    if path.suffix == ".dcm":
        return [(each.PixelData, each.ImagePositionPatient, each.PatientID) for each in read_dicom(path)]
    if path.suffix in (".mrd", ".h5"):
        return [(each.data.tobytes(), bytes(each.getHead()), each.attribute_string) for each in read_mrd(path)]
    return path.read_bytes()


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".html"])
def test_save_writes_what_the_command_writes(suffix):
    subject = "<subjectInformation><patientID>17</patientID></subjectInformation>"
    write_clean("scan.h5", STACK, extra=subject)
    command(f"recon scan.h5 -o command/out{suffix} --config fast")
    reconstruct("scan.h5", "fast").save(f"call/out{suffix}")
    assert content(Path(f"call/out{suffix}")) == content(Path(f"command/out{suffix}"))


def test_lambda_maps_are_those_of_the_commands_series_and_stay_out_of_one_array():
    write_clean("scan.h5", STACK)
    command("recon scan.h5 -o command.mrd --config fast --lambda-maps 2")
    result = reconstruct("scan.h5", "fast", lambda_maps=2)
    result.save("call.mrd")
    assert result.lambda_maps.shape == (2, 2, 20, 24)
    for path in ("command.mrd", "call.mrd"):
        for rank in range(2):
            for index, image in enumerate(read_mrd(path, 50001 + rank)):
                assert np.array_equal(image.data[0, 0], result.lambda_maps[index, rank])
                assert f'"number": {result.lambda_filters[index, rank]},' in image.meta["CDL_LAMBDA_Map"]
    result.save("images.npy")
    assert np.array_equal(np.load("images.npy"), result.images)


def test_save_replaces_an_output_only_on_request_and_the_input_never():
    np.save("scan.npy", STACK[:, 0, 0])
    result = reconstruct("scan.npy", "zero-filled")
    Path("out.npy").write_text("mine")
    with pytest.raises(InputError, match="pass overwrite=True"):
        result.save("out.npy")
    result.save("out.npy", overwrite=True)
    assert np.array_equal(np.load("out.npy"), result.images)
    with pytest.raises(InputError, match="would replace the input"):
        result.save("scan.npy", overwrite=True)


@pytest.mark.parametrize(
    "keywords",
    [
        {"field_of_view": (48, 40, 3), "upsample": 2},
        {"field_of_view": np.array([48, 40, 3]), "upsample": np.int64(2), "strength": None},
        {"field_of_view": torch.tensor([48, 40, 3]), "upsample": 2.0},
        {"input": {"field_of_view": [np.float32(48), 40, 3]}, "axes": "syx", "upsample": "2"},
        {"input.field_of_view": "48,40,3", "upsample": 2},
    ],
)
def test_every_spelling_of_a_setting_works_and_the_settings_can_be_used_again(keywords):
    first = reconstruct(STACK[:, 0, 0], "zero-filled", **keywords)
    assert (first.images.shape, first.geometry[0].field_of_view) == ((2, 40, 48), (48, 40, 3))
    second = reconstruct(STACK[:, 0, 0], first.settings, upsample=1)
    assert (second.images.shape, second.geometry) == ((2, 20, 24), first.geometry)


@pytest.mark.parametrize("join", ["channels", "averages"])
def test_files_variables_and_arrays_are_joined_into_one_scan(join):
    parts = list(SLAB)
    images = ifft(SLAB, (1, 2, 3))
    truth = np.linalg.norm(images, axis=0) if join == "channels" else abs(images.mean(0))
    np.savez("both.npz", first=parts[0], other=np.zeros_like(parts[0]), second=parts[1])
    for index, part in enumerate(parts):
        np.save(f"{index}.npy", part)
    command(f"recon 0.npy 1.npy --join {join} -o out.npy --config zero-filled --set input.axes=zyx")
    for source, key in ((parts, None), (("0.npy", Path("1.npy")), None), ("both.npz", ["first", "second"])):
        result = reconstruct(source, "zero-filled", join=join, axes="zyx", key=key)
        assert np.allclose(abs(result.images), truth, atol=1e-5)
        assert np.array_equal(result.images, np.load("out.npy"))
    with pytest.raises(InputError, match="would replace the input"):
        reconstruct(["0.npy", "1.npy"], "zero-filled", join=join).save("1.npy", overwrite=True)


def test_a_config_file_is_overridden_by_keywords():
    Path("site.yaml").write_text("preset: zero-filled\nupsample: 3\ninput:\n  axes: xys\n")
    result = reconstruct(STACK[:, 0, 0].T, Path("site.yaml"), upsample=1)
    assert np.allclose(result.images, ifft(STACK[:, 0, 0]), atol=1e-5)


@pytest.mark.parametrize(
    ("source", "keywords", "cause"),
    [
        (SLAB, {"strenght": 2}, "did you mean 'strength'"),
        (SLAB, {"axis": "czyx"}, "did you mean 'axes'"),
        (SLAB, {"upsample": 1.5}, "upsample cannot be 1.5"),
        (SLAB, {"axes": "czyx", "input": {"axes": "czyx"}}, "set twice"),
        (SLAB, {"axes": "yx"}, "does not fit"),
        (SLAB, {"config": "quick"}, "neither a preset nor a file"),
        (SLAB, {"config": {"strength": 2}}, "not a dict"),
        (SLAB[0, 0], {"dictionary": Path("fast")}, "neither a shipped name nor a file"),
        (np.ones((8, 8)), {}, "complex"),
        (torch.ones(8, 8, dtype=torch.bfloat16), {}, "complex"),
        (np.full((8, 8), np.nan * 1j), {}, "NaN"),
        (list(SLAB), {}, "set join"),
        ([SLAB, "a.npy"], {"join": "averages"}, "all files or all arrays"),
        ([[1j, 2j], [3j, 4j]], {}, "not a list"),
        ([], {}, "no raw file"),
        (None, {}, "not a NoneType"),
        ("absent.mrd", {}, "absent.mrd: the file does not exist"),
    ],
)
def test_a_slip_names_its_cause(source, keywords, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(source, **keywords)


def test_a_field_of_view_that_looks_like_metres_gets_a_warning():
    kspace = np.ones((8, 8), np.complex64)
    for extent, count in (((0.2, 0.2, 0.005), 1), ((200, 200, 0.5), 0)):
        notes = cdl_lambda.reconstruct(kspace, config="zero-filled", field_of_view=extent).notes
        assert sum("look like metres" in note for note in notes) == count
