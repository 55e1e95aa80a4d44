"""What a server lets a peer choose."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ....config import catalogue
from ....config.errors import InputError
from ....config.settings import Settings, means_off
from ....config.validation import suggestion
from ...wire.stream import Message
from ..stream.chosen_settings import Choice, override
from ..stream.requested_settings import requested_values
from .client_limits import Limits

# A list of what is allowed, so that a new setting is closed to clients until someone has thought about it.
CLIENT_KEYS = frozenset(
    {"version", "method", "model", "dictionary", "upsample", "strength", "keep_noise", "iterations", "input"}
    | {"keep_filters", "adapt", "lambda_maps", "clean", "solve_3d", "adjacent_slices", "output", "field_map"}
)
_DICTIONARY_SUFFIXES = (".npy", ".safetensors")
_OWN_FILES = "put the file in the folder of `serve --dictionaries`, and ask for its name without the extension"


@dataclass(frozen=True)
class Offer:
    """The server's own choice, and the limits on a peer's."""

    default: Choice
    dictionary_folder: Path | None = None
    limits: Limits = field(default_factory=Limits)

    def choose(self, requests: list[Message], warn: Callable[[str], None]) -> Choice:
        values = requested_values(requests, warn)
        if not means_off(values.get("field_map")):
            raise InputError("only the server can choose the field map; a client can turn it off with field_map=none")
        for key in values:
            section = key.partition(".")[0]
            if section in Settings.model_fields and section not in CLIENT_KEYS:
                raise InputError(f"only the server can set {section!r}")
        for key, offered in (("model", _by_name("models")), ("dictionary", self._dictionaries())):
            if key in values:
                name = str(values[key]).strip()
                if name not in offered:
                    hint = _OWN_FILES if key == "dictionary" and name.endswith(_DICTIONARY_SUFFIXES) else ""
                    cause = f"this server offers no {key} {name[:80]!r}; {hint or suggestion(name[:80], offered)}"
                    raise InputError(cause)
                values[key] = offered[name]
        choice = override(self.default, values)
        most = max(self.limits.iterations, self.default.settings.iterations)
        if choice.settings.iterations > most:
            raise InputError(f"this server allows at most {most} iterations")
        return choice

    def _dictionaries(self) -> dict[str, str]:
        """Listed anew for each scan, so that a new file needs no restart."""
        files = sorted(self.dictionary_folder.glob("[!.]*")) if self.dictionary_folder else []
        dropped = {file.stem: str(file) for file in files if file.suffix.lower() in _DICTIONARY_SUFFIXES}
        return dropped | _by_name("dictionaries")


def _by_name(kind: catalogue.Kind) -> dict[str, str]:
    return {name: name for name in catalogue.shipped(kind)}
