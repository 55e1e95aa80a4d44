"""Shared by the input tests: sort a file, and compare its pixels with those of a clean one."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from raw_files import clean_xml, ifft, make_lines, write_mrd

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.gadgets.readers.reading import read_scan
from cdl_lambda.gadgets.sorting.sorter import sort_scan

NO_ENCODING = b'<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><experimentalConditions/></ismrmrdHeader>'


@dataclass
class Sorted:
    slabs: list
    notes: str

    @property
    def pixels(self):
        return np.stack([ifft(slab.data, (1, 2, 3)) for slab in self.slabs])


def load(path, **settings):
    notes, settings = [], InputSettings(**settings)
    slabs = list(sort_scan(read_scan(path, settings, notes.append), settings, notes.append))
    return Sorted(slabs, "\n".join(notes))


def refusal(path, **settings):
    with pytest.raises(InputError) as caught:
        load(path, **settings)
    assert "\n" not in str(caught.value)
    return str(caught.value)


class Files:
    def __init__(self, folder):
        self._names = (folder / f"{number}.h5" for number in count())

    def write(self, xml, lines):
        return write_mrd(next(self._names), xml, lines)

    def load(self, xml, lines, **settings):
        return load(self.write(xml, lines), **settings)

    def assert_clean(self, result, kspace, tolerance=1e-5):
        """`result` has the pixels of the clean file that holds `kspace`, and those are its inverse FFT."""
        clean = self.load(clean_xml(kspace), make_lines(kspace))
        np.testing.assert_allclose(clean.pixels, ifft(kspace, (2, 3, 4)), atol=1e-6)
        assert result.pixels.shape == clean.pixels.shape
        np.testing.assert_allclose(result.pixels, clean.pixels, atol=tolerance, rtol=0)
