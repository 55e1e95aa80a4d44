import h5py
import nibabel
import numpy as np
import pydicom
import pytest
import torch
from skimage.metrics import structural_similarity

from cdl_lambda.config.errors import InputError
from cdl_lambda.core.mri.fourier import crop, fft
from cdl_lambda.training.batches import Simulation, training_batch, validation_batch
from cdl_lambda.training.images import ImageSet, read_volume
from cdl_lambda.training.metrics import ssim_map
from cdl_lambda.training.resampling import whole
from cdl_lambda.training.simulation import simulate_scan
from cdl_lambda.training.slabs import cut_slab


def blob(height, width):
    y, x = np.meshgrid(np.linspace(-1, 1, height), np.linspace(-1, 1, width), indexing="ij")
    return np.exp(-8 * (y - 0.1) ** 2 - 5 * (x + 0.2) ** 2), y, x


def centred_fft(images):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (-2, -1)), norm="ortho"), (-2, -1))


def write_fastmri(path, coils, patient="a", target=True):
    """As fastMRI: the readout is the first image axis and twice oversampled, and values are about 1e-4."""
    magnitude, y, x = blob(640, 368)
    image = 1e-4 * magnitude * np.exp(1j * (y + 2 * x))
    maps = np.stack([np.exp(1j * coil + 0.3 * (coil - 1) * x) for coil in range(coils)]) if coils else None
    images = image if maps is None else maps * image
    stored = (np.abs(images) if maps is None else np.linalg.norm(images, axis=0))[160:480, 24:344]
    with h5py.File(path, "w") as file:
        file["kspace"] = centred_fft(images)[None].astype(np.complex64)
        file["ismrmrd_header"] = b"<ismrmrdHeader/>"
        file.attrs["patient_id"] = patient
        if target:
            file["reconstruction_rss" if coils else "reconstruction_esc"] = stored[None].astype(np.float32)
    return stored, image[160:480, 24:344]


@pytest.mark.parametrize("coils", [0, 3])
def test_fastmri_gives_a_complex_target_with_the_stored_magnitude(tmp_path, coils):
    stored, image = write_fastmri(tmp_path / "file1.h5", coils)
    target = read_volume(tmp_path / "file1.h5")[0]
    assert target.shape == (320, 320)
    assert np.allclose(np.abs(target), stored, atol=1e-9)
    assert abs(np.vdot(image, target)) > 0.99 * np.vdot(np.abs(image), np.abs(target))


def test_a_fastmri_test_file_is_named_as_such(tmp_path):
    write_fastmri(tmp_path / "file1.h5", 0, target=False)
    with pytest.raises(InputError, match=r"file1\.h5 is a fastMRI test file"):
        ImageSet.open(tmp_path)


def write_dicom(path, image, patient, number=1, **fields):
    dataset = pydicom.Dataset()
    dataset.update(fields)
    dataset.SOPClassUID, dataset.PatientID, dataset.InstanceNumber = pydicom.uid.MRImageStorage, patient, number
    dataset.set_pixel_data(image.astype(np.uint16), "MONOCHROME2", 16)
    dataset.save_as(path, enforce_file_format=True)


def test_nifti_dicom_and_npy_give_the_same_slice(tmp_path):
    image = np.round(1000 * blob(20, 30)[0])
    np.save(tmp_path / "a.npy", image)
    write_dicom(tmp_path / "IM0001", image, "p")
    nibabel.Nifti1Image(image[::-1].T[..., None], np.eye(4)).to_filename(tmp_path / "a.nii.gz")
    (tmp_path / "notes.txt").write_text("not an image")
    assert np.array_equal(read_volume(tmp_path), [image] * 3)


def test_a_dicom_folder_is_read_in_the_order_of_its_instances(tmp_path):
    for name, number in (("IM10", 10), ("IM9", 9), ("A", 11)):
        write_dicom(tmp_path / name, np.full((4, 4), number), "p", number)
    assert read_volume(tmp_path)[:, 0, 0].tolist() == [9, 10, 11]


def test_a_dicom_series_is_one_volume(tmp_path):
    fields = {"SeriesInstanceUID": "1.2.3", "SliceThickness": 3, "PixelSpacing": [0.5, 0.5]}
    for name, number in (("IM10", 10), ("IM9", 9), ("A", 11)):
        write_dicom(tmp_path / name, np.full((4, 4), number), "p", number, **fields)
    (volume,) = ImageSet.open(tmp_path).stacked.volumes
    assert volume.aspect == 6 and [volume[index][0, 0] for index in range(volume.count)] == [9, 10, 11]


def test_folders_get_equal_shares(tmp_path):
    for name, count in (("small", 1), ("large", 9)):
        (tmp_path / name).mkdir()
        for number in range(count):
            np.save(tmp_path / name / f"{number}.npy", np.ones((4, 4)))
    images, rng = ImageSet.open(tmp_path / "small", tmp_path / "large"), np.random.default_rng(0)
    assert np.mean([images.draw_volume(rng, 1).path.parent.name == "small" for _ in range(400)]) == pytest.approx(
        0.5, abs=0.08
    )


def test_a_slab_has_evenly_spaced_slices_of_the_thickness_that_it_states(tmp_path):
    z, y, _ = np.meshgrid(*[np.arange(120.0)] * 3, indexing="ij")
    nibabel.Nifti1Image((1000 + z + y).T, np.diag([1, 1, 2, 1])).to_filename(tmp_path / "a.nii")
    images, checked = ImageSet.open(tmp_path), 0
    for seed in range(30):
        slab = cut_slab(images, 4, 6, np.random.default_rng(seed))
        if slab.image.min() > 7:  # clear of the volume's rim
            per_pixel = np.hypot(*(float(slab.image.diff(dim=axis).mean()) for axis in (1, 2)))
            per_slice = slab.image.diff(dim=0).mean((1, 2)).abs().numpy()
            np.testing.assert_allclose(2 * per_slice / per_pixel, slab.thickness, rtol=0.15)
            checked += 1
    assert checked > 15


def test_slabs_state_their_true_noise_level(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([blob(64, 64)[0]] * 6))
    images, ratios, simulation = ImageSet.open(tmp_path), [], Simulation(size=32, varied=True, depths={4: 1})
    for step in range(12):
        batch = training_batch(images, simulation, [step], range(1))
        noise = (batch.kspace - fft(crop(fft(batch.target), batch.kspace.shape[1:]), (0,))) * batch.mask.sqrt()
        ratios.append(noise.abs()[batch.mask > 0].square().mean() / batch.level.square().mean())
    assert float(np.mean(ratios)) == pytest.approx(1, abs=0.08)


def test_a_split_keeps_each_subject_on_one_side(tmp_path):
    image = 100 * blob(8, 8)[0]
    for name in ("sub-01_T1.npy", "sub-01_T2.npy", "x_patient2_a.npy", "x_patient2_b.npy", "anna/1.npy", "anna/2.npy"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.save(tmp_path / name, image)
    for name in ("one.dcm", "two.dcm"):
        write_dicom(tmp_path / name, image, "same")
    images = ImageSet.open(tmp_path)
    assert images.subjects == ["anna", "same", "sub-01", "x_patient2"]
    training, validation = images.split(0.5, seed=1)
    assert (len(training), len(validation)) == (4, 4)
    assert not set(training.subjects) & set(validation.subjects)


def test_pixels_are_read_only_when_drawn(tmp_path):
    np.save(tmp_path / "a.npy", np.full((3, 8, 8), np.nan))
    images = ImageSet.open(tmp_path)
    assert len(images) == 3
    with pytest.raises(InputError, match=r"a\.npy cannot be read as images: slice \d holds NaN"):
        images.draw(np.random.default_rng(0))


def test_whole_keeps_an_image_of_the_target_size_and_centres_a_narrow_one():
    image = blob(320, 200)[0]
    assert np.allclose(whole(image), np.pad(image, ((0, 0), (60, 60))), atol=1e-4)


def test_simulated_noise_is_relative_and_seeded():
    images = (blob(128, 128)[0] + 0j)[None]
    clean = centred_fft(images)[:, 32:96, 24:104] * (64 * 80) ** 0.5 / 128
    noisy = simulate_scan(images, (64, 80), 0.3, seed=1)
    assert np.mean(abs(noisy - clean) ** 2) == pytest.approx(0.15 * np.mean(abs(clean) ** 2), rel=0.05)
    assert np.array_equal(noisy, simulate_scan(images, (64, 80), 0.3, seed=1))
    assert not np.allclose(noisy, simulate_scan(images, (64, 80), 0.3, seed=2))


@pytest.mark.parametrize("varied", [False, True])
def test_batches_state_their_true_noise_level(tmp_path, varied):
    np.save(tmp_path / "a.npy", blob(64, 64)[0])
    images, ratios = ImageSet.open(tmp_path), []
    for step in range(12):
        batch = training_batch(images, Simulation(size=48, varied=varied), [step], range(2))
        noise = (batch.kspace - crop(fft(batch.target), batch.kspace.shape[1:])) * batch.mask.sqrt()
        ratios.append((noise.abs() / batch.level)[batch.mask > 0].square().mean())
    assert float(np.mean(ratios)) == pytest.approx(1, abs=0.06)
    assert validation_batch(images, 0, 0.2).kspace.shape == (1, 160, 160)


def test_ssim_equals_scikit_images():
    reference = 10 * blob(30, 40)[0]
    image = reference + np.random.default_rng(0).standard_normal(reference.shape)
    truth = structural_similarity(reference, image, data_range=10, full=True)[1][3:-3, 3:-3]
    assert np.allclose(ssim_map(torch.from_numpy(image)[None], torch.from_numpy(reference)[None])[0], truth)
