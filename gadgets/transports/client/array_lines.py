"""The k-space of an array format as MRD acquisitions, which a server sorts back into the same k-space."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, astuple, replace
from itertools import zip_longest
from xml.etree.ElementTree import Element, SubElement, tostring

import ismrmrd
import numpy as np
from ismrmrd.hdf5 import acquisition_header_dtype

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...messages import Acquisitions, KSpace, RawScan, Repeat
from ...messages.header import parse_header, repaired_xml
from ...messages.readout_parameters import readout_parameters
from ...sorting.encoding import LIMIT_TAGS
from ...sorting.lines import counted
from ...sorting.magnet import PAIR_PARAMETER
from ...sorting.sorter import sort_scan

# Reading an array applies these, so a server must not apply them again.
APPLIED_TO_ARRAYS = (
    *("axes", "transformed", "field_of_view", "readout_oversampling", "matrix", "center"),
    *("dwell_us", "magnet_axes"),
)


def as_lines(kspaces: Sequence[KSpace], xml: bytes, settings: InputSettings, report: Callable[[str], None]) -> RawScan:
    """Averages and readout oversampling are kept, since cleaning uses them. Lines that were not measured stay out."""
    kspaces = [_with_pair_in_sets(kspace) for kspace in kspaces]
    blocks = [_lines(kspace) for kspace in kspaces]
    blocks[-1].heads["flags"][-1] |= _flag(ismrmrd.ACQ_LAST_IN_MEASUREMENT)
    counters = np.concatenate([block.heads["idx"] for block in blocks])
    scan = RawScan(_header(xml, kspaces[0], counters), blocks)
    if gaps := sum(_gaps(repeat) for kspace in kspaces for repeat in _repeats(kspace)):
        report(
            f"warning: MRD lines cannot have gaps, so {counted(gaps, 'missing sample')} went out as measured zeros; "
            "`cdl-lambda recon` keeps the gaps."
        )
    _check_sorting(scan, kspaces, settings, is_exact=not gaps)
    return scan


def _with_pair_in_sets(kspace: KSpace) -> KSpace:
    """As in joined MRD files, the odd sets are the shifted scans."""
    return replace(kspace, counters=replace(kspace.counters, set=1)) if kspace.in_pair == "shifted" else kspace


def _repeats(kspace: KSpace) -> Sequence[Repeat]:
    return kspace.repeats or [Repeat(kspace.data, kspace.averages)]


def _measured(repeat: Repeat) -> tuple[np.ndarray, np.ndarray, slice]:
    """The partition and row of each measured line, and the part of the readout that holds their samples."""
    partitions, rows = np.nonzero(repeat.averages.any(2))
    columns = np.flatnonzero(repeat.averages.any((0, 1)))
    return partitions, rows, slice(columns[0], columns[-1] + 1)


def _gaps(repeat: Repeat) -> int:
    return int((repeat.averages[_measured(repeat)] == 0).sum())


def _lines(kspace: KSpace) -> Acquisitions:
    blocks = list(_lines_of_each_average(kspace))
    heads, geometry = np.concatenate([block.heads for block in blocks]), kspace.geometry
    heads["version"] = 1
    heads["active_channels"] = heads["available_channels"] = len(kspace.data)
    heads["sample_time_us"] = kspace.readout.dwell_us * kspace.data.shape[-1] / _repeats(kspace)[0].data.shape[-1]
    heads["position"] = geometry.position
    heads["read_dir"], heads["phase_dir"], heads["slice_dir"] = geometry.directions
    for name, value in asdict(kspace.counters).items():
        heads["idx"][name] = value
    heads["flags"][0] |= _flag(ismrmrd.ACQ_FIRST_IN_SLICE)
    heads["flags"][-1] |= _flag(ismrmrd.ACQ_LAST_IN_SLICE)
    return Acquisitions(heads, [line for block in blocks for line in block.samples])


def _lines_of_each_average(kspace: KSpace) -> Iterator[Acquisitions]:
    for average, repeat in enumerate(_repeats(kspace)):
        partitions, rows, columns = _measured(repeat)
        heads = np.zeros(len(rows), acquisition_header_dtype)
        heads["idx"]["kspace_encode_step_1"], heads["idx"]["kspace_encode_step_2"] = rows, partitions
        heads["idx"]["average"] = average
        heads["number_of_samples"] = columns.stop - columns.start
        heads["center_sample"] = max(repeat.data.shape[-1] // 2 - columns.start, 0)
        yield Acquisitions(heads, [repeat.data[:, z, y, columns] for z, y in zip(partitions, rows, strict=True)])


def _flag(number: int) -> np.uint64:
    return np.uint64(1 << (number - 1))


def _header(xml: bytes, kspace: KSpace, counters: np.ndarray) -> bytes:
    """The file's own header, if it has one, with an encoding that describes these lines."""
    root = parse_header(xml).root
    for stated in root.findall("encoding"):
        root.remove(stated)
    encoding = SubElement(root, "encoding")
    coils, depth, height, width = kspace.data.shape
    length, breadth, thickness = kspace.geometry.field_of_view
    for tag, samples in (("encodedSpace", _repeats(kspace)[0].data.shape[-1]), ("reconSpace", width)):
        space = SubElement(encoding, tag)
        _add(space, "matrixSize", x=samples, y=height, z=depth)
        _add(space, "fieldOfView_mm", x=length * (samples / width), y=breadth, z=thickness)
    limits = SubElement(encoding, "encodingLimits")
    centres = {"kspace_encode_step_1": height // 2, "kspace_encode_step_2": depth // 2}
    for counter, tag in LIMIT_TAGS.items():
        values = counters[counter]
        _add(limits, tag, minimum=values.min(), maximum=values.max(), center=centres.get(counter, 0))
    if (system := root.find("acquisitionSystemInformation")) is None:
        system = SubElement(root, "acquisitionSystemInformation")
    if system.find("receiverChannels") is None:  # Gadgetron needs it
        SubElement(system, "receiverChannels").text = str(coils)
    if parameters := readout_parameters(kspace.readout) | ({PAIR_PARAMETER: "1"} if kspace.in_pair else {}):
        found = root.find("userParameters")
        user = SubElement(root, "userParameters") if found is None else found
        for name, value in parameters.items():
            _add(user, "userParameterString", name=name, value=value)
    return repaired_xml(tostring(root))


def _add(parent: Element, tag: str, /, **values: object) -> None:
    element = SubElement(parent, tag)
    for name, value in values.items():
        SubElement(element, name).text = str(value)


def _check_sorting(scan: RawScan, kspaces: Sequence[KSpace], settings: InputSettings, is_exact: bool) -> None:
    """A server guesses where lines are ambiguous. Its guesses must not give another image, or swap left and right."""
    left_to_server = settings.model_copy(update=dict.fromkeys(APPLIED_TO_ARRAYS))
    both = kspaces, sort_scan(scan, left_to_server, lambda _: None)
    for own, again in zip_longest(*(sorted(each, key=lambda one: astuple(one.counters)) for each in both)):
        if own is None or again is None or own.data.shape != again.data.shape or (is_exact and _differ(own, again)):
            raise InputError("MRD lines cannot describe this array's sampling; use `cdl-lambda recon`")
        if again.geometry.oriented and not (own.geometry.oriented or settings.orientation):
            raise InputError("a server would take this file's scanner axes for the patient's; set input.orientation")


def _differ(own: KSpace, again: KSpace) -> bool:
    return bool(np.abs(own.data - again.data).max() > 1e-5 * np.abs(own.data).max())
