import shutil
import subprocess
from dataclasses import replace

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
from output_images import (
    OBLIQUE,
    PROVENANCE,
    SUFFIXES,
    make_images,
    random_volume,
    read_dicom,
    read_mrd,
    read_provenance,
)
from PIL import Image as Picture
from raw_files import make_line, make_xml

from cdl_lambda.config.errors import InputError
from cdl_lambda.gadgets.writers.mrd_image import to_mrd
from cdl_lambda.gadgets.writers.writing import write_images


def section(name, **fields):
    return f"<{name}>{''.join(f'<{key}>{value}</{key}>' for key, value in fields.items())}</{name}>"


FULL_XML = make_xml(
    (7, 6, 1),
    extra=section(
        "subjectInformation",
        patientName="Müller^Zoë",
        patientID="P1",
        patientBirthdate="1980-02-29",
        patientGender="F",
        patientWeight_kg=61.5,
    )
    + section(
        "studyInformation",
        studyDate="2025-08-01",
        studyTime="09:30:05.5",
        studyID="S1",
        accessionNumber=77,
        studyInstanceUID="1.2.3.4",
    )
    + section("measurementInformation", protocolName="TSE")
    + section("acquisitionSystemInformation", systemVendor="osi2", systemFieldStrength_T=0.05)
    + "<sequenceParameters><TR>500</TR><TE>20</TE><TE>80</TE></sequenceParameters>",
)
FAULTY_XML = make_xml(
    (7, 6, 1),
    extra=section(
        "subjectInformation",
        patientName="a\\b\nc",
        patientID="9" * 70,
        patientBirthdate="1981-02-29",
        patientGender="?",
        patientWeight_kg="heavy",
    )
    + section(
        "studyInformation",
        studyDate="01.08.2025",
        studyTime="25:00:00",
        studyInstanceUID="1.02.x",
        studyDescription="ü" * 99,
    )
    + section("measurementInformation", patientPosition="sitting", frameOfReferenceUID="none")
    + section("acquisitionSystemInformation", systemFieldStrength_T=48511.98),
)


def two_contrasts():
    return make_images(100 * random_volume(seed=1), contrast=1) + make_images(random_volume())


def written(tmp_path, suffix, images, xml=b""):
    write_images(tmp_path / f"out{suffix}", images, xml, False)
    return tmp_path / f"out{suffix}"


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_output_records_what_made_it(tmp_path, suffix):
    record = read_provenance(written(tmp_path, suffix, make_images(random_volume())))
    assert record == {"format": 1, "software": "cdl-lambda", **PROVENANCE, "orientation": "known"}


@pytest.mark.parametrize("mmap_mode", [None, "r"])
def test_npy_is_complex_and_ordered_by_the_counters(tmp_path, mmap_mode):
    array = np.load(written(tmp_path, ".npy", two_contrasts()[::-1]), mmap_mode)
    assert array.dtype == np.complex64
    np.testing.assert_array_equal(array, np.concatenate([random_volume(), 100 * random_volume(seed=1)]).astype("c8"))


def test_two_matrices_are_two_series_and_no_array(tmp_path):
    images = make_images(random_volume()) + make_images(random_volume((2, 4, 5)), repetition=1)
    assert [image.data.shape for image in read_mrd(written(tmp_path, ".mrd", images), 2)] == [(1, 1, 4, 5)] * 2
    with pytest.raises(InputError, match="differ in size"):
        written(tmp_path, ".npy", images)


def test_nifti_puts_contrasts_on_a_fourth_axis(tmp_path):
    data = nibabel.load(written(tmp_path, ".nii.gz", two_contrasts())).get_fdata()
    np.testing.assert_allclose(data.T, abs(np.stack([random_volume(), 100 * random_volume(seed=1)])), rtol=1e-6)


def test_mrd_has_series_indices_meta_and_a_header_that_the_strict_parser_takes(tmp_path):
    path = written(tmp_path, ".mrd", two_contrasts(), FULL_XML)
    images = read_mrd(path, 2)
    assert [(i.image_series_index, i.image_index, i.slice, i.contrast) for i in images] == [
        (2, z + 1, z, 1) for z in range(3)
    ]
    assert (images[0].image_type, images[0].data.dtype) == (ismrmrd.IMTYPE_MAGNITUDE, np.float32)
    assert images[0].meta["DataRole"] == images[0].meta["GADGETRON_DataRole"] == "Image"
    np.testing.assert_allclose(np.array(images[0].meta["ImageColumnDir"], float), images[0].phase_dir[:], atol=1e-6)
    with h5py.File(path) as file:
        header = ismrmrd.xsd.CreateFromDocument(file["dataset/xml"][0])
        assert file["dataset/image_2/header"][0]["attribute_string_len"] == len(file["dataset/image_2/attributes"][0])
    assert header.subjectInformation.patientName == "Müller^Zoë"


def test_an_mrd_image_carries_its_lines_stamps_over_the_wire():
    line = make_line(np.zeros(4), measurement_uid=7, acquisition_time_stamp=123, patient_table_position=(1, 2, 3))
    image = replace(make_images(random_volume())[0], source_head=line.head[()])
    received = ismrmrd.Image.from_bytes(to_mrd(image, series=3, index=4, description="Preview").to_bytes())
    assert (received.measurement_uid, received.acquisition_time_stamp) == (7, 123)
    assert received.patient_table_position[:] == [1, 2, 3]
    assert received.meta["SeriesDescription"] == "Preview"
    np.testing.assert_array_equal(received.data.ravel(), abs(image.pixels).ravel())


def test_an_mrd_index_does_not_wrap():
    with pytest.raises(InputError, match="65535"):
        to_mrd(make_images(random_volume())[0], series=1, index=65536)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_series_has_one_scale_whatever_the_units(tmp_path, unit):
    levels = np.array([0.2, 1.0, 0.6])
    volume = unit * levels[:, None, None] * np.ones((3, 4, 4))
    images = make_images(volume, pixel=(1, 1), axes=np.eye(3))
    images += make_images(50 * volume, pixel=(1, 1), axes=np.eye(3), contrast=1)
    folder = written(tmp_path, ".dcm", images)
    for series in (1, 2):
        files = read_dicom(folder, series)
        np.testing.assert_allclose([file.pixel_array[0, 0] for file in files], 32767 * levels, atol=0.51)
        assert len({(file.WindowCenter, file.WindowWidth) for file in files}) == 1
    with Picture.open(written(tmp_path, ".png", images)) as picture:
        np.testing.assert_array_equal(np.asarray(picture)[::4, ::4], [[51, 255, 153]] * 2)


def test_all_zero_images_stay_zero(tmp_path):
    images = make_images(np.zeros((1, 4, 4)))
    with np.errstate(all="raise"), Picture.open(written(tmp_path, ".png", images)) as picture:
        assert not np.asarray(picture).any()
        assert not read_dicom(written(tmp_path, ".dcm", images))[0].pixel_array.any()


def test_dicom_carries_patient_and_study_over_and_is_marked_as_derived(tmp_path):
    folder = written(tmp_path, ".dcm", two_contrasts(), FULL_XML)
    first, second = read_dicom(folder, 1), read_dicom(folder, 2)
    expected = {
        "PatientName": "Müller^Zoë",
        "PatientID": "P1",
        "PatientBirthDate": "19800229",
        "PatientSex": "F",
        "StudyDate": "20250801",
        "StudyTime": "093005",
        "AccessionNumber": "77",
        "StudyInstanceUID": "1.2.3.4",
        "MagneticFieldStrength": 0.05,
        "RepetitionTime": 500,
        "EchoTime": 80,
        "PatientPosition": "",  # the header has none, and none is made up
    }
    assert {keyword: second[0].get(keyword) for keyword in expected} == expected
    assert (first[0].EchoTime, first[0].ImageType[0]) == (20, "DERIVED")
    for keyword, count in (("SOPInstanceUID", 6), ("SeriesInstanceUID", 2), ("FrameOfReferenceUID", 1)):
        assert len({file.get(keyword) for file in first + second}) == count


def test_dicom_leaves_out_what_is_wrong(tmp_path):
    file = read_dicom(written(tmp_path, ".dcm", make_images(random_volume()), FAULTY_XML))[0]
    assert (file.PatientID, file.PatientBirthDate, file.StudyDate, file.StudyTime) == ("", "", "", "")
    assert "MagneticFieldStrength" not in file
    assert file.StudyInstanceUID.is_valid


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dicom3tools")
@pytest.mark.parametrize("xml", [b"", FULL_XML, FAULTY_XML], ids=["no header", "full", "faulty"])
def test_dicom3tools_find_no_error(tmp_path, xml):
    images = two_contrasts() + make_images(random_volume(), axes=OBLIQUE.round(2), set=1)
    files = sorted(written(tmp_path, ".dcm", images, xml).iterdir())
    for command in (["dciodvfy", files[0]], ["dciodvfy", files[-1]], ["dcentvfy", *files]):
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
        assert "Error" not in result.stdout + result.stderr
        assert result.returncode == 0
