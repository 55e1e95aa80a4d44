import numpy as np
import pytest
import torch
from raw_files import complex_noise, fft, ifft, phantom
from scipy import io, ndimage

from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.core.noise import estimate as noise

SIZE = 96
KY = np.arange(SIZE)[:, None] - SIZE // 2
TRUTH = 8 * ndimage.gaussian_filter(np.pad(phantom(1, 72, 72)[0], 12), 1) * np.exp(0.02j * KY)
NOISY = fft(TRUTH) + complex_noise((SIZE, SIZE))


def filled_in(kspace):
    """POCS, from the lines up to ky = 12."""
    phase = np.exp(1j * np.angle(ifft(kspace * np.cos(np.pi / 2 * (KY / 12).clip(-1, 1)) ** 2)))
    result = kspace * (KY <= 12)
    for _ in range(8):
        result = np.where(KY <= 12, kspace, fft(np.abs(ifft(result)) * phase))
    return result


def as_tensor(kspace):
    return torch.from_numpy(kspace.astype(np.complex64))[None]


def sides(kspace):
    """The envelope of the outer lines at positive ky over that at negative ky."""
    envelope = noise.estimate_noise(as_tensor(kspace), torch.ones(1, *kspace.shape)).envelope[0]
    return float(envelope[-len(envelope) // 4 :].mean() / envelope[: len(envelope) // 4].mean())


def test_filled_in_partial_fourier_is_denoised_inside_the_object(monkeypatch):
    def error():
        arguments = as_tensor(filled_in(NOISY)), torch.ones(SIZE, SIZE), load_dictionary("default").value
        image = load_model("default").value(*arguments, upsample=1).image[0].numpy()
        return np.linalg.norm((image - TRUTH)[np.abs(TRUTH) > 4])

    allowed_for = error()
    monkeypatch.setattr(noise, "allow_for_filling", lambda kspace, envelope: envelope)
    assert allowed_for < 0.7 * error()


def test_a_one_sided_filter_is_not_taken_for_filling():
    assert sides(NOISY * np.interp(KY, [0, 20], [1, 0.5])) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("patient", [1, 2])
def test_only_the_t1_scans_were_filled_in(shared_data, patient):
    for contrast in ("t1", "t2", "flair"):
        slices = io.loadmat(shared_data / f"raw/brain-55mT/patient{patient}-{contrast}.mat")["kspace"].T
        assert [sides(kspace) > 0.9 for kspace in slices] == [contrast == "t1"] * 4
