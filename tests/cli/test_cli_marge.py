"""MaRGE's own `image3D` is the truth for the reply's axes, centre and units."""

import shutil

import numpy as np
import pytest
import scipy.io
from bent_scans import FIT, Bent, turned
from console_files import SPACE, head, marge_variables, noisy, write_mat
from mrd2_scans import encoding, line, marge_request, stream_of
from mrd2_streams import read_all
from raw_files import fft

from cdl_lambda.cli.main import run

PLAIN = ["--config", "zero-filled"]
KSPACE = fft(head(), SPACE)


class Session:
    def __init__(self, folder):
        self.request, self.mat, self.reply = (folder / name for name in ("mrd/a.mrd", "mat/a.mat", "mrd_ia/a_ia.mrd"))
        for path in (self.request, self.mat):
            path.parent.mkdir()

    def press(self, *options):
        return run(["marge", str(self.request), str(self.reply), *map(str, options)])

    def image(self, *options):
        assert self.press(*options) == 0
        ((tag, image),) = read_all(self.reply.read_bytes())[1]
        assert tag == "imagefloat" and len(image["data"]) == 1
        return image["data"][0]


@pytest.fixture
def session(tmp_path):
    return Session(tmp_path)


def image3d(kspace):
    return abs(np.fft.ifftshift(np.fft.ifftn(np.fft.ifftshift(kspace))))


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("kspace", [KSPACE, KSPACE[1:, 1:, 1:], KSPACE[6:7]], ids=["even", "odd", "one slice"])
def test_the_plain_reply_is_image3d(session, kspace):
    marge_request(session.request, kspace, axes=(1, 2, 0), direction=-1)
    options = ["--upsample", 2, "--set", "input.orientation=xyz:IPL", "--set", "input.readout_oversampling=2"]
    assert error(session.image(*PLAIN, *options), image3d(kspace)) < 1e-5


def test_a_matrix_that_cleaning_has_grown_is_cut_back(session, capsys):
    marge_request(session.request, Bent().kspace(scale=0, samples=np.arange(-13, 27)))
    image = session.image(*PLAIN, "--set", "clean=centre")
    assert "centred it in a matrix" in capsys.readouterr().err
    assert error(image, image3d(Bent().kspace(scale=0, noise=0))) < 0.03


def test_the_mat_file_lets_cleaning_mend_a_spike_in_one_average(session):
    scans = np.stack([noisy(KSPACE, seed=seed) for seed in range(4)]).astype(complex)
    scans[1, 5, 14, 22] += 30 * abs(KSPACE).max()
    variables = marge_variables(scans, 12)
    marge_request(session.request, variables["kSpace3D"])
    write_mat(session.mat, variables)
    assert error(variables["image3D"], image3d(KSPACE)) > 1
    assert error(session.image(*PLAIN, "--set", "clean=true"), image3d(KSPACE)) < 0.05


def test_the_echo_that_was_sent_is_the_one_that_is_answered(session, capsys):
    odd, even = KSPACE, 0.9 * KSPACE
    apart = {"kSpace3D_odd_echoes": odd, "kSpace3D_even_echoes": even}
    write_mat(session.mat, marge_variables(odd[None], 12) | apart)
    for echo in (odd, even):
        marge_request(session.request, echo)
        assert error(session.image(*PLAIN), image3d(echo)) < 1e-5
        assert "Read the scan from a.mat" in capsys.readouterr().err


@pytest.mark.parametrize("is_cut", [False, True])
def test_a_mat_file_that_is_damaged_or_of_another_scan_is_not_used(session, capsys, is_cut):
    marge_request(session.request, KSPACE)
    write_mat(session.mat, marge_variables(3 * KSPACE[None], 12))
    session.mat.write_bytes(session.mat.read_bytes()[: 9000 if is_cut else None])
    assert error(session.image(*PLAIN), image3d(KSPACE)) < 1e-5
    assert "warning: Used the request alone, and not a.mat" in capsys.readouterr().err


@pytest.mark.parametrize("has_mat", [False, True])
def test_the_field_map_undoes_a_sum_over_samples(session, tmp_path, has_mat):
    scan = Bent(axes=turned((2, 0, 1), -1), offset=(7.0, -9.0, 5.0))
    marge_request(session.request, scan.kspace(), axes=(2, 0, 1), fov=(160, 144, 180), dfov=scan.offset, direction=-1)
    (fit := tmp_path / "phantom.txt").write_text(FIT)
    if has_mat:
        scan.write_marge(session.mat, boFit_file=fit.name)
    truth = image3d(scan.kspace(noise=0, scale=0))
    assert error(session.image(*PLAIN), truth) > 0.15
    assert error(session.image(*PLAIN, "--field-map", tmp_path if has_mat else fit), truth) < 0.03


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda path: path.unlink(), [], "No such file"),
        (lambda path: path.write_bytes(path.read_bytes()[:-500]), [], "ends early"),
        (lambda path: path.write_text("text"), [], "not an MRD 2 stream"),
        (lambda path: marge_request(path, np.nan * KSPACE), [], "NaN"),
        (
            lambda path: path.write_bytes(stream_of({"encoding": encoding((1, 1, 1), (1, 1, 1))}, [line([1j])])),
            [],
            "not a request of MaRGE",
        ),
        (lambda path: None, ["--strength", "much"], "strength"),
        (lambda path: None, ["--field-map", "absent.yaml"], "does not exist"),
    ],
)
def test_a_failure_leaves_no_reply_and_no_old_one(session, capsys, spoil, options, cause):
    marge_request(session.request, KSPACE)
    assert session.press(*PLAIN) == 0
    spoil(session.request)
    assert session.press(*PLAIN, *options) == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not list(session.reply.parent.iterdir())


def test_no_scan_is_taken_for_an_old_reply(session):
    marge_request(session.request, KSPACE)
    write_mat(session.mat, marge_variables(KSPACE[None], 12))
    assert session.press(*PLAIN) == 0
    before = {path: path.read_bytes() for path in (session.request, session.mat, session.reply)}
    for paths in [(session.reply, session.request), (session.request,) * 2, (session.request, session.mat)]:
        assert run(["marge", *map(str, paths)]) == 1
    assert before == {path: path.read_bytes() for path in before}


def test_the_reply_to_marges_own_request_is_like_the_one_that_it_accepted(session, shared_data):
    shutil.copy(shared_data / "raw/mrd2/marge-tep-route-2.2.0.mrd", session.request)
    shutil.copy(shared_data / "raw/other-writers/marge-rare.mat", session.mat)
    image, own = session.image(), abs(scipy.io.loadmat(session.mat)["image3D"])
    ours, accepted = session.reply.read_bytes(), (shared_data / "raw/mrd2/reply-accepted-by-marge.mrd").read_bytes()
    pixels_start = len(accepted) - 2 - 4 * own.size
    assert (len(ours), ours[:pixels_start], ours[-2:]) == (len(accepted), accepted[:pixels_start], accepted[-2:])
    assert error(image, own) < 0.5 * min(error(np.flip(image, axis), own) for axis in range(3))
