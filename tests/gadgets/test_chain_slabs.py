import numpy as np
import pytest
from plain_maths import relative_error
from raw_files import fft, ifft
from scenes import as_kspace, coil_maps, frequencies, head, measured, noise_level, pixels_of

from cdl_lambda.config.settings import Settings
from cdl_lambda.gadgets.messages import Counters, Geometry, NoiseScan
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget

VOLUME = (0, 1, 2)
DEPTH, SIZE = 12, 20
SLAB = head(SIZE)[:, 1:] * np.exp(-(((np.arange(DEPTH) - 5) / 3.5) ** 2))[:, None, None]
KZ, KY, _ = np.meshgrid(*map(frequencies, SLAB.shape), indexing="ij")
SKIPPING = (np.arange(DEPTH)[:, None, None] % 2 == 0) | (abs(KZ) < 0.3)
MASKS = {
    "full": KZ < 1,
    "partial Fourier": KZ >= -0.25,
    "elliptical": np.hypot(KZ, KY) <= 0.5,
    "unequal averages": np.where(abs(KZ) < 0.2, 4, 1),
    "undersampled": SKIPPING,
}


@pytest.mark.parametrize("name", MASKS)
def test_slab_with_any_mask_beats_zero_filling(name):
    data = measured(fft(SLAB, VOLUME), MASKS[name], 0.15)
    truth = pixels_of(as_kspace(fft(SLAB, VOLUME)[None]), method="zero-filled")
    kspace = as_kspace(data[None], MASKS[name])
    error, plain = (relative_error(pixels_of(kspace, method=method), truth) for method in ("cdl", "zero-filled"))
    assert error < 0.75 * plain


@pytest.mark.parametrize("name", MASKS)
def test_noise_scan_and_data_agree_on_a_slab(name):
    data = measured(fft(SLAB, VOLUME), MASKS[name], 2)[None]
    from_scan = noise_level(as_kspace(data, MASKS[name], noise_scan=NoiseScan(np.array([[4.0]]), 10**8)))
    assert noise_level(as_kspace(data, MASKS[name])) == pytest.approx(from_scan, rel=0.06)
    assert from_scan != noise_level(as_kspace(data, MASKS[name]))


def test_coils_unfold_a_slab_that_skips_partitions():
    volume = head(24)[..., None] * np.array([0.5, 1, 0.8])
    images = coil_maps(24)[..., None] * volume
    mask = np.broadcast_to(((np.arange(24) % 2 == 0) | (abs(frequencies(24)) < 0.22))[:, None, None], volume.shape)
    kspace = as_kspace(measured(fft(images, (1, 2, 3)), mask, 0.005), mask)
    # At the measured size, since the truth has the ringing that upsampling removes.
    truth = abs(pixels_of(as_kspace(fft(images, (1, 2, 3))), method="zero-filled", upsample=1))
    error, plain = (relative_error(abs(pixels_of(kspace, method=m, upsample=1)), truth) for m in ("cdl", "zero-filled"))
    assert error < 0.8 * plain


def test_zero_filled_slab_is_the_inverse_fft():
    data = measured(fft(SLAB, VOLUME), 1, 0.1)
    assert relative_error(pixels_of(as_kspace(data[None]), method="zero-filled", upsample=1), ifft(data, VOLUME)) < 1e-5


def test_slices_of_several_slabs_have_their_own_numbers_and_places():
    slabs = [
        as_kspace(
            np.ones((1, 3, 4, 4)),
            geometry=Geometry((200, 100, 30), (1, 2 + 18 * slab, 3 + 24 * slab), slice_dir=(0, 0.6, 0.8)),
            counters=Counters(slice=slab, contrast=2),
        )
        for slab in range(2)
    ]
    images = list(CdlGadget(Settings(method="zero-filled")).images(slabs))
    assert [image.counters for image in images] == [Counters(slice=n, contrast=2) for n in range(6)]
    assert {image.geometry.field_of_view for image in images} == {(200, 100, 10)}
    np.testing.assert_allclose([i.geometry.position for i in images], [(1, 6 * n - 4, 8 * n - 5) for n in range(6)])
