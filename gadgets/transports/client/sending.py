"""Replay a scan to an MRD server, and collect its answer."""

import io
import json
import re
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import ismrmrd
import numpy as np

from ....config.errors import InputError
from ....config.output_settings import OutputSettings
from ....config.settings import Settings
from ....config.text import read_config_bytes
from ....config.validation import flatten, naming, validate
from ....config.yaml_file import read_yaml
from ...messages import Acquisitions, RawScan
from ...messages.header import repaired_xml
from ...wire.framing import CutOff
from ...wire.stream import CLOSE, Kind, Message, acquisition_messages, read_messages, text_message
from ..stream.duplex_socket import DuplexSocket

RECORDED = "recorded"

_CONNECT_SECONDS = 10.0
_ERROR_TEXT = re.compile(r"^\s*(\[.*\]\s*)?ERROR\b", re.MULTILINE)  # Gadgetron writes "[where] ERROR: what"
_TICK_SECONDS = 2.5e-3
_YAML_SUFFIXES = (".yaml", ".yml")


@dataclass
class Answer:
    images: list[ismrmrd.Image] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def request_messages(config: str, parameters: Mapping[str, object]) -> tuple[Message, list[Message]]:
    """The config message, and what follows the header. `config` is a name on the server, or a local file."""
    opening = text_message(Kind.CONFIG_NAME, config.encode())
    if path := _local_file(config, ".xml"):
        with naming(path):
            opening = text_message(Kind.CONFIG_TEXT, read_config_bytes(path))
    elif _local_file(config, *_YAML_SUFFIXES):
        opening = text_message(Kind.CONFIG_NAME, b"default")
    parameters = {**_yaml_parameters(config), **parameters}
    text = json.dumps({"parameters": parameters}, default=str).encode()
    return opening, [text_message(Kind.TEXT, text)] if parameters else []


def requested_output(config: str, parameters: Mapping[str, object]) -> OutputSettings:
    """The `output` settings of a request also say how to write its answer."""
    values = {**_yaml_parameters(config), **parameters}
    return validate(Settings, {key: value for key, value in values.items() if key.startswith("output.")}).output


def _local_file(config: str, *suffixes: str) -> Path | None:
    path = Path(config).expanduser()
    return path if path.suffix.lower() in suffixes and (path.is_file() or len(path.parts) > 1) else None


def _yaml_parameters(config: str) -> dict[str, object]:
    path = _local_file(config, *_YAML_SUFFIXES)
    with naming(path):
        return flatten(read_yaml(path), Settings) if path else {}


def scan_messages(scan: RawScan, config: str, parameters: Mapping[str, object], pace: str | None) -> Iterator[Message]:
    """`pace` is `recorded`, or milliseconds per line. The whole file is read first, so that its faults come first."""
    blocks = [item for item in scan.items if isinstance(item, Acquisitions) and item.samples]
    if not blocks:
        raise InputError("the file holds no MRD acquisitions; `recon` reads arrays")
    config_message, after_header = request_messages(config, parameters)
    opening = [config_message, text_message(Kind.HEADER, repaired_xml(scan.xml)), *after_header]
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


def exchange(host: str, port: int, messages: Iterable[Message], report: Callable[[str], None]) -> Answer:
    """Send on one thread and receive on this one. Images that came before a failure are kept."""
    try:
        connection = socket.create_connection((host, port), _CONNECT_SECONDS)
    except OSError as error:
        raise InputError(f"cannot connect to {host} port {port}: {error.strerror or error}") from None
    with connection:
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
    elif message.kind in (Kind.TEXT, Kind.ERROR):
        text = message.text.decode(errors="replace").strip()
        if message.kind == Kind.ERROR or _ERROR_TEXT.search(text):
            answer.errors.append(text.removeprefix("ERROR: "))
        else:
            report(text)
