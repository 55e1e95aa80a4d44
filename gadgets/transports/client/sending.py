"""Replay a scan to an MRD server, and collect its answer."""

import contextlib
import io
import re
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import ismrmrd
import numpy as np

from ....config.errors import InputError
from ...messages import Acquisitions, KSpace, RawScan
from ...messages.header import repaired_xml
from ...wire.framing import CutOff
from ...wire.stream import (
    CLOSE,
    Kind,
    Message,
    acquisition_messages,
    dicom_file,
    query_message,
    read_messages,
    text_message,
)
from ..stream.duplex_socket import DuplexSocket
from .array_lines import APPLIED_TO_ARRAYS, as_lines
from .request import Request

RECORDED = "recorded"

_CONNECT_SECONDS = 10.0
_ERROR_TEXT = re.compile(r"^\s*(\[.*\]\s*)?ERROR\b", re.MULTILINE)  # Gadgetron writes "[where] ERROR: what"
_TICK_SECONDS = 2.5e-3
_ABOUT_FILES = ("key", "join")


@dataclass
class Answer:
    images: list[ismrmrd.Image] = field(default_factory=list)
    dicom_files: list[bytes] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def ready_to_send(scan: RawScan, request: Request, report: Callable[[str], None]) -> tuple[RawScan, Request]:
    """The scan as acquisitions, and what is left of the request. The whole file is read, so its faults come first."""
    items = list(scan.items)
    if kspaces := [item for item in items if isinstance(item, KSpace)]:
        lines = as_lines(kspaces, scan.xml, request.local_settings().input, report)
        return lines, request.without([f"input.{key}" for key in (*_ABOUT_FILES, *APPLIED_TO_ARRAYS)])
    return RawScan(scan.xml, items), request.without([f"input.{key}" for key in _ABOUT_FILES])


def scan_messages(scan: RawScan, request: Request, pace: str | None) -> Iterator[Message]:
    """`pace` is `recorded`, or milliseconds per line."""
    blocks = [item for item in scan.items if isinstance(item, Acquisitions) and item.samples]
    if not blocks:
        raise InputError("the file holds no acquisitions")
    header = text_message(Kind.HEADER, repaired_xml(scan.xml))
    opening = [request.config_message(), header, *request.parameter_messages()]
    due = line_times(np.concatenate([block.heads for block in blocks]), pace)

    def messages() -> Iterator[Message]:
        yield from opening
        start = time.monotonic()
        lines = (message for block in blocks for message in acquisition_messages(block))
        for seconds, line in zip(due.tolist(), lines, strict=True):
            if (wait := start + seconds - time.monotonic()) > 0:
                time.sleep(wait)
            yield line

    return messages()


def line_times(heads: np.ndarray, pace: str | None) -> np.ndarray:
    """When each line is due, in seconds from the first."""
    if pace != RECORDED:
        if not re.fullmatch(r"\d+\.?\d*|\.\d+", pace or "0"):
            raise InputError(f"--pace is '{RECORDED}' or milliseconds per line, not {pace!r}")
        return np.arange(len(heads)) * float(pace or 0) / 1000
    # As int32, a step survives the wrap of the counter, and a step backwards shows as negative.
    steps = np.diff(heads["acquisition_time_stamp"]).astype(np.int32).clip(0)
    if not steps.any():
        raise InputError("the file has no time stamps; give --pace in milliseconds per line")
    # Nexus counts microseconds, and others 2.5 ms ticks. A step is never shorter than a readout.
    readout_us = float(np.median(heads["number_of_samples"] * heads["sample_time_us"]))
    unit = 1e-6 if np.median(steps[steps > 0]) >= max(readout_us, 1000) else _TICK_SECONDS
    return np.concatenate([[0], np.cumsum(steps, dtype=np.int64)]) * unit


def check_settings_arrive(host: str, port: int, request: Request) -> None:
    """Refuse to get an image from Gadgetron that was made without the settings that were asked for."""
    if (lost := request.lost_on_gadgetron()) and _is_gadgetron(host, port):
        raise InputError(
            f"the server is Gadgetron, which would ignore {', '.join(lost)}; "
            "give --config the path of a chain that runs our gadget, such as config/gadgetron/cdl_lambda.xml"
        )


def _is_gadgetron(host: str, port: int) -> bool:
    """Asked on a connection of its own, because a server that knows no queries gives up at one."""
    with _connect(host, port) as connection, contextlib.suppress(InputError):
        duplex = DuplexSocket(connection, _CONNECT_SECONDS)
        duplex.write(bytes(query_message(b"gadgetron::version")) + bytes(CLOSE))
        answers = [message.text for message in read_messages(duplex) if message.kind == Kind.RESPONSE]
        return any(answer[:1].isdigit() for answer in answers)  # our own server starts with its name
    return False


def _connect(host: str, port: int) -> socket.socket:
    try:
        return socket.create_connection((host, port), _CONNECT_SECONDS)
    except OSError as error:
        raise InputError(f"cannot connect to {host} port {port}: {error.strerror or error}") from None


def exchange(host: str, port: int, messages: Iterable[Message], report: Callable[[str], None]) -> Answer:
    """Send on one thread and receive on this one. Images that came before a failure are kept."""
    with _connect(host, port) as connection:
        duplex, answer, all_sent = DuplexSocket(connection, idle_seconds=None), Answer(), threading.Event()
        threading.Thread(target=_send_all, args=(duplex, messages, all_sent), daemon=True).start()
        try:
            for message in read_messages(duplex):
                _take(message, answer, report)
            if not (answer.errors or all_sent.is_set()):
                answer.errors.append("the server closed before it had the whole scan")
        except InputError as error:
            answer.errors.append(f"the server's answer broke off: {error}")
        finally:
            duplex.shut_down()
    return answer


def _send_all(duplex: DuplexSocket, messages: Iterable[Message], all_sent: threading.Event) -> None:
    try:
        for message in messages:
            duplex.write(bytes(message))
        all_sent.set()
        duplex.write(bytes(CLOSE))
    except CutOff:
        pass  # the receiver learns why
    except BaseException:
        duplex.shut_down()
        raise


def _take(message: Message, answer: Answer, report: Callable[[str], None]) -> None:
    if message.kind == Kind.IMAGE:
        try:
            answer.images.append(ismrmrd.Image.deserialize_from(io.BytesIO(message.body).read))
        except Exception as error:
            answer.errors.append(f"an image from the server cannot be read: {error}")
    elif message.kind == Kind.DICOM:
        answer.dicom_files.append(dicom_file(message))
    elif message.kind in (Kind.TEXT, Kind.ERROR):
        text = message.text.decode(errors="replace").strip()
        if message.kind == Kind.ERROR or _ERROR_TEXT.search(text):
            answer.errors.append(text.removeprefix("ERROR: "))
        else:
            report(text)
