"""Several files or variables as the channels, the averages, the real and imaginary part, or a shifted pair."""

from collections.abc import Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ...config.errors import InputError
from ...config.input_settings import Join
from ..messages import Acquisitions, Geometry, RawScan, Readout
from ..messages.header import NAMESPACE, parse_header
from ..messages.limits import ScanSize
from ..messages.readout_parameters import ECHO_SHIFT_PARAMETER
from ..sorting.encoding import read_encoding
from ..sorting.magnet import PAIR_PARAMETER
from .arrays.layout import ArrayLayout, without_ones
from .arrays.stored_array import Protocol, StoredArray
from .arrays.variables import from_parts

LETTERS = {"channels": "c", "averages": "a", "shifted": "r"}


def join_arrays(parts: Sequence[StoredArray], names: Sequence[str], join: Join) -> StoredArray:
    """The part of which most is known gives the axes and the protocol: often only one folder has the Pulseq file."""
    _check_count(len(parts), join)
    leader = max(
        parts, key=lambda one: (not one.is_assumed, any(one.protocol.field_of_view), one.protocol != Protocol())
    )
    layout, known = leader.layout.squeezed(), leader.protocol
    for part, name in zip(parts, names, strict=True):
        own = part.layout.squeezed()
        has_own_axes = not part.is_assumed or own.axes.replace("s", "z") != layout.axes.replace("s", "z")
        if own.shape != layout.shape or (has_own_axes and own.axes != layout.axes):
            raise InputError(f"{name} is {own}, and cannot be joined with {layout}")
        if any(part.protocol.field_of_view) and not np.allclose(_where(part.protocol), _where(known), atol=0.01):
            raise InputError(f"{name} has another field of view or position than the others, and cannot be joined")
        if join == "shifted" and _differ(part.protocol.readout, known.readout):
            raise InputError(f"{name} has another dwell time or other axes than the other scan, so they are no pair")
    values = [part.values.reshape(without_ones(part.values.shape)) for part in parts]
    if join == "parts":
        if len(parts) != 2 or any(np.iscomplexobj(part) for part in values):
            raise InputError("joining parts needs exactly two real arrays: the real part, then the imaginary part")
        return replace(leader, values=from_parts(*values), layout=layout, name="")
    letter = LETTERS[join]
    leader = replace(leader, joined_shape=layout.shape, is_pair=join == "shifted")
    if letter not in layout.axes:
        layout, values = ArrayLayout(letter + layout.axes, (1, *layout.shape)), [part[None] for part in values]
    axis = layout.axes.index(letter)
    shape = tuple(size * len(parts) if index == axis else size for index, size in enumerate(layout.shape))
    layout = ArrayLayout(layout.axes, shape)
    return replace(leader, values=np.concatenate(values, axis), layout=layout, name="")


def join_lines(parts: Sequence[RawScan], names: Sequence[str], join: Join) -> RawScan:
    """MRD scans are joined line by line, so that sorting sees what one file of all of them would hold."""
    if join == "parts":
        raise InputError("MRD data are complex already, and cannot be joined as parts")
    _check_count(len(parts), join)
    encodings = [read_encoding(parse_header(part.xml)) for part in parts]
    blocks = [_one_block(part) for part in parts]
    for name, encoding, block in zip(names, encodings, blocks, strict=True):
        if (encoding.matrix, encoding.field_of_view) != (encodings[0].matrix, encodings[0].field_of_view):
            raise InputError(f"{name} has another matrix or field of view than {names[0]}, and cannot be joined")
        if not np.allclose(_placement(block), _placement(blocks[0]), atol=0.01, equal_nan=True):
            raise InputError(f"{name} has another position or direction than {names[0]}, and cannot be joined")
    if join == "channels":
        joined, xml = _as_channels(blocks, names), parts[0].xml
    elif join == "shifted":
        joined, xml = _as_pair(blocks, names), _with_parameter(parts[0].xml, "Long", PAIR_PARAMETER, 1)
    else:
        joined = _as_averages(blocks, names)
        xml = _with_averages(parts[0].xml, int(joined.heads["idx"]["average"].max()))
    ScanSize().add(joined)
    return replace(parts[0], xml=xml, items=[joined])


def _check_count(count: int, join: Join) -> None:
    if join == "shifted" and count != 2:
        raise InputError(f"a shifted pair is two scans, the unshifted one and then the shifted one, and not {count}")


def _differ(one: Readout, other: Readout) -> bool:
    """In what both state."""
    has_other_dwell = one.dwell_us and other.dwell_us and not np.isclose(one.dwell_us, other.dwell_us, rtol=1e-3)
    return bool(has_other_dwell or (one.axes and other.axes and one.axes != other.axes))


def with_echo_shift(pair: RawScan | StoredArray, shift_us: float) -> RawScan | StoredArray:
    if isinstance(pair, RawScan):
        return replace(pair, xml=_with_parameter(pair.xml, "Double", ECHO_SHIFT_PARAMETER, shift_us))
    readout = replace(pair.protocol.readout, echo_shift_us=shift_us)
    return replace(pair, protocol=replace(pair.protocol, readout=readout))


def _with_parameter(xml: bytes, kind: str, name: str, value: float) -> bytes:
    """The header says it, so that a server that is sent the joined scan knows it too."""
    root = parse_header(xml).root
    found = root.find("userParameters")
    parameter = SubElement(SubElement(root, "userParameters") if found is None else found, f"userParameter{kind}")
    SubElement(parameter, "name").text, SubElement(parameter, "value").text = name, str(value)
    return _as_xml(root)


def _with_averages(xml: bytes, last: int) -> bytes:
    """A server that is sent the joined scan would otherwise take each slice for complete after the first file."""
    root = parse_header(xml).root
    if not (found := root.findall("encoding/encodingLimits")):
        return xml
    for limits in found:
        limits[:] = [limit for limit in limits if limit.tag != "average"]
        average = SubElement(limits, "average")
        for tag, value in (("minimum", 0), ("maximum", last), ("center", 0)):
            SubElement(average, tag).text = str(value)
    return _as_xml(root)


def _as_xml(root: Element) -> bytes:
    root.set("xmlns", NAMESPACE)
    return tostring(root, encoding="utf-8", xml_declaration=True)


def _where(protocol: Protocol) -> list[float]:
    place = protocol.place or Geometry(protocol.field_of_view)
    return [*protocol.field_of_view, *place.position, *place.read_dir, *place.phase_dir]


def _one_block(scan: RawScan) -> Acquisitions:
    blocks = [item for item in scan.items if isinstance(item, Acquisitions)]
    return Acquisitions(np.concatenate([one.heads for one in blocks]), [line for one in blocks for line in one.samples])


def _placement(block: Acquisitions) -> np.ndarray:
    """The range of the lines' positions and directions, which does not depend on their order."""
    vectors = np.hstack([block.heads[name] for name in ("position", "read_dir", "phase_dir")])
    return np.stack([vectors.min(0), vectors.max(0)])


def _as_channels(blocks: list[Acquisitions], names: Sequence[str]) -> Acquisitions:
    heads = blocks[0].heads.copy()
    for name, block in zip(names, blocks, strict=True):
        if not all(np.array_equal(block.heads[field], heads[field]) for field in ("idx", "number_of_samples")):
            raise InputError(f"{name} does not have the lines of {names[0]}, so they are no channels of one scan")
    samples = [np.concatenate(lines) for lines in zip(*(block.samples for block in blocks), strict=True)]
    heads["active_channels"] = heads["available_channels"] = [len(line) for line in samples]
    return Acquisitions(heads, samples)


def _as_averages(blocks: list[Acquisitions], names: Sequence[str]) -> Acquisitions:
    heads, first = [block.heads.copy() for block in blocks], 0
    for own in heads:
        averages = own["idx"]["average"].astype(np.int64)
        own["idx"]["average"] = averages - averages.min() + first
        first += int(np.ptp(averages)) + 1
    return _in_turn(heads, blocks, names)


def _as_pair(blocks: list[Acquisitions], names: Sequence[str]) -> Acquisitions:
    """The sets of the unshifted scan become the even ones, and those of the shifted scan the odd ones."""
    heads = [block.heads.copy() for block in blocks]
    for is_shifted, own in enumerate(heads):
        own["idx"]["set"] = 2 * (own["idx"]["set"] - own["idx"]["set"].min()) + is_shifted
    return _in_turn(heads, blocks, names)


def _in_turn(heads: list[np.ndarray], blocks: list[Acquisitions], names: Sequence[str]) -> Acquisitions:
    for name, own in zip(names, heads, strict=True):
        if own["active_channels"].max() != heads[0]["active_channels"].max():
            raise InputError(f"{name} has another number of channels than {names[0]}, and cannot be joined")
    return Acquisitions(np.concatenate(heads), [line for block in blocks for line in block.samples])
