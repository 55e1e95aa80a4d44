"""MRD messages as they travel over sockets and pipes and lie in stream files."""

import io
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby, islice

import ismrmrd
import numpy as np
from ismrmrd.hdf5 import acquisition_header_dtype

from ...config.errors import InputError
from ..messages import Acquisitions, RawScan
from .framing import (
    ACQUISITION_HEADER_BYTES,
    BODIES,
    CONFIG_NAME_BYTES,
    MAX_MESSAGE_BYTES,
    Cursor,
    CutOff,
    Kind,
    Readable,
)
from .recon_data import unpack_recon_data

K_SPACE_KINDS = (Kind.ACQUISITION, Kind.RECON_DATA)

_MRD2_STARTS = (b"ya", b'{"')  # of `yardl`, in its binary and its JSON form
_LINES_PER_BLOCK = 256
_TEXT_START = {Kind.CONFIG_NAME: 0, Kind.QUERY: 24, Kind.RESPONSE: 16, Kind.ERROR: 8}


@dataclass(frozen=True)
class Message:
    """One whole message, with its body exactly as on the wire."""

    kind: Kind
    body: bytes = b""

    def __bytes__(self) -> bytes:
        return struct.pack("<H", self.kind) + self.body

    @property
    def text(self) -> bytes:
        """What a config, header, text, query, response or error says. Some writers end it with a NUL."""
        text = self.body[_TEXT_START.get(self.kind, 4) :]
        is_utf16 = text.startswith((b"\xff\xfe", b"\xfe\xff"))
        return text[: len(text) & ~1].removesuffix(b"\0\0") if is_utf16 else text.partition(b"\0")[0]


CLOSE = Message(Kind.CLOSE)


def read_message(stream: Readable, limit: int = MAX_MESSAGE_BYTES) -> Message:
    """The next message. Raises `CutOff` at the end of the stream, and `InputError` for what is not MRD."""
    first = stream.read(1)
    if not first:
        raise CutOff("the stream ends without a close message")
    number = first[0] | Cursor(stream).number("B") << 8
    if number == int.from_bytes(b"\x89H", "little"):
        raise InputError("this is an HDF5 file, not an MRD stream; convert it with ismrmrd_hdf5_to_stream")
    if number.to_bytes(2, "little") in _MRD2_STARTS and b"rdl" in stream.read(5):
        raise InputError("this is MRD 2, and a connection carries only MRD 1; `cdl-lambda send` converts it")
    if number not in BODIES:
        raise InputError(f"unknown MRD message id {number}; this is not an MRD version 1 stream, or it is damaged")
    cursor = Cursor(stream, limit)
    BODIES[Kind(number)](cursor)
    return Message(Kind(number), bytes(cursor.taken))


def read_messages(stream: Readable, limit: int = MAX_MESSAGE_BYTES) -> Iterator[Message]:
    """All messages before the close message."""
    while (message := read_message(stream, limit)).kind != Kind.CLOSE:
        yield message


def read_stream(stream: Readable, report: Callable[[str], None]) -> RawScan:
    """An MRD stream as a lazy scan. One that was cut off gives its whole lines, and says so."""
    cuts: list[CutOff] = []
    messages = _until_cut(stream, report, cuts)
    for message in messages:
        if message.kind == Kind.HEADER:
            return RawScan(message.text, _blocks(messages), was_cut_off=lambda: bool(cuts))
        if message.kind in K_SPACE_KINDS:
            return RawScan(b"", _blocks(chain([message], messages)), was_cut_off=lambda: bool(cuts))
    return RawScan(b"", ())


def _until_cut(stream: Readable, report: Callable[[str], None], cuts: list[CutOff]) -> Iterator[Message]:
    try:
        yield from read_messages(stream)
    except CutOff as cut:
        cuts.append(cut)
        report(f"The scan may be incomplete: {cut}.")


def _blocks(messages: Iterator[Message]) -> Iterator[Acquisitions]:
    while block := list(islice(messages, _LINES_PER_BLOCK)):
        if any(message.kind == Kind.HEADER for message in block):
            raise InputError("the stream holds a second header")
        yield from decode_acquisitions(block)


def decode_acquisitions(messages: Iterable[Message]) -> Iterator[Acquisitions]:
    """The readouts among these messages, in as few blocks as possible."""
    for kind, run in groupby(messages, lambda message: message.kind):
        bodies = (message.body for message in run)
        if kind == Kind.ACQUISITION:
            yield _decode_lines(list(bodies))
        elif kind == Kind.RECON_DATA:
            yield from (block for block in map(unpack_recon_data, bodies) if block.samples)


def _decode_lines(bodies: list[bytes]) -> Acquisitions:
    heads = np.frombuffer(
        bytearray().join(body[:ACQUISITION_HEADER_BYTES] for body in bodies), acquisition_header_dtype
    )
    shapes = zip(heads["active_channels"].tolist(), heads["number_of_samples"].tolist(), strict=True)
    samples = [
        # The samples are the end of the body; the trajectory before them is not used.
        np.frombuffer(body, np.complex64, offset=len(body) - 8 * channels * count).reshape(channels, count).copy()
        for body, (channels, count) in zip(bodies, shapes, strict=True)
    ]
    return Acquisitions(heads, samples)


def acquisition_messages(block: Acquisitions) -> Iterator[Message]:
    """One message per readout, without a trajectory."""
    heads = block.heads.astype(acquisition_header_dtype)
    heads["trajectory_dimensions"] = 0
    heads["active_channels"] = [samples.shape[0] for samples in block.samples]
    heads["number_of_samples"] = [samples.shape[1] for samples in block.samples]
    for head, samples in zip(heads, block.samples, strict=True):
        yield Message(Kind.ACQUISITION, head.tobytes() + samples.astype(np.complex64, copy=False).tobytes())


def text_message(kind: Kind, text: bytes) -> Message:
    """A config name, config text, header, text or error."""
    if kind == Kind.CONFIG_NAME:
        if len(text) >= CONFIG_NAME_BYTES:
            raise InputError(f"a config name must be shorter than {CONFIG_NAME_BYTES} bytes")
        return Message(kind, text.ljust(CONFIG_NAME_BYTES, b"\0"))
    return Message(kind, struct.pack("<Q" if kind == Kind.ERROR else "<I", len(text)) + text)


def query_message(text: bytes) -> Message:
    return Message(Kind.QUERY, struct.pack("<16xQ", len(text)) + text)


def response_message(query: Message, text: bytes) -> Message:
    correlation_id = query.body[8:16]
    return Message(Kind.RESPONSE, correlation_id + struct.pack("<Q", len(text)) + text)


def image_message(image: ismrmrd.Image) -> Message:
    body = io.BytesIO()
    image.serialize_into(body.write)
    return Message(Kind.IMAGE, body.getvalue())


def dicom_file(message: Message) -> bytes:
    """Without the name and the meta attributes that follow it."""
    return message.body[4 : 4 + int.from_bytes(message.body[:4], "little")]
