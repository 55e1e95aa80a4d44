import numpy as np
import pytest
from console_files import SPACE, head
from raw_files import fft
from sorted_scans import load, refusal

VOLUME = head(4)


def write(path, table, **options):
    np.savetxt(path, table, **options)
    return path


@pytest.mark.parametrize("options", [{}, {"delimiter": ",", "header": "a scan", "newline": "\r\n"}])
def test_a_slice_by_its_file_or_its_folder(tmp_path, options):
    path = write(tmp_path / "Image_rawdata.txt", fft(VOLUME[2]).T, **options)
    (tmp_path / "notes.txt").write_text("no scan")
    for source in (path, tmp_path):
        np.testing.assert_allclose(load(source).pixels[0, 0, 0], VOLUME[2], atol=1e-5)


def test_the_name_gives_the_partitions(tmp_path):
    table = np.concatenate(fft(VOLUME, SPACE)).T
    np.testing.assert_allclose(load(write(tmp_path / "Image_rawdata_3D_4.txt", table)).pixels[0, 0], VOLUME, atol=1e-5)
    assert "5 partitions" in refusal(write(tmp_path / "Image_rawdata_3D_5.txt", table))


def test_the_advice_crops_a_long_readout_to_the_square(tmp_path):
    image = head(1, 32, 32)[0]
    path = write(tmp_path / "Image_rawdata.txt", fft(np.pad(image, [(0, 0), (234, 234)])).T)
    assert "--set input.readout_oversampling=15.625." in load(path).notes
    np.testing.assert_allclose(load(path, readout_oversampling=15.625).pixels[0, 0, 0], image, atol=1e-5)


def test_what_is_no_whole_kspace_is_refused(tmp_path):
    path, table = tmp_path / "rawdata.txt", fft(VOLUME[2]).T
    assert "spectra" in refusal(write(path, np.column_stack([np.linspace(0, 6, 40), table[:, :3]])))
    assert "known format" in refusal(write(path, abs(table)))
    whole = write(path, table).read_bytes()
    for damaged, cause in [
        (whole[:-9], "truncated"),
        (whole + b" (1+2j)\n", "no table"),
        (whole + b"end\n", "no table"),
    ]:
        path.write_bytes(damaged)
        assert cause in refusal(path)
    table[3, 3] = np.nan
    assert "NaN" in refusal(write(path, table))
