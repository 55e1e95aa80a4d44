"""What `send` asks of a server: a config, and the settings on top of it."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ....config.settings import Settings
from ....config.text import read_config_bytes
from ....config.validation import flatten, naming, validate
from ....config.xml_file import runs_our_gadget, with_properties, xml_properties
from ....config.yaml_file import read_yaml
from ...wire.stream import Kind, Message, text_message


@dataclass(frozen=True)
class Request:
    config: str | bytes  # a name on the server, or the XML of a local file
    parameters: Mapping[str, object]  # by dotted keys

    @classmethod
    def of(cls, config: str, parameters: Mapping[str, object]) -> "Request":
        """`config` is a name on the server, or a local XML or YAML file."""
        path = Path(config).expanduser()
        suffix = path.suffix.lower() if path.is_file() or len(path.parts) > 1 else ""
        with naming(path):
            if suffix == ".xml":
                return cls(read_config_bytes(path), parameters)
            if suffix in (".yaml", ".yml"):
                return cls("default", {**flatten(read_yaml(path), Settings), **parameters})
        return cls(config, parameters)

    def local_settings(self) -> Settings:
        """Only `input` and `output`, which also say how to read the scan and to write the answer."""
        values = {**self._properties(), **self.parameters}
        return validate(
            Settings, {key: value for key, value in values.items() if key.startswith(("input.", "output."))}
        )

    def without(self, keys: Collection[str]) -> "Request":
        """Less the settings that reading the file has used up."""
        parameters = {key: value for key, value in self.parameters.items() if key not in keys}
        if isinstance(self.config, bytes) and (used := self._properties().keys() & keys):
            return Request(with_properties(self.config, dict.fromkeys(used)), parameters)
        return replace(self, parameters=parameters)

    def lost_on_gadgetron(self) -> list[str]:
        """Gadgetron ignores JSON parameters. They reach our gadget only as properties of a chain that we send."""
        return [] if self._has_chain() else list(self._for_the_gadget())

    def config_message(self) -> Message:
        if isinstance(self.config, str):
            return text_message(Kind.CONFIG_NAME, self.config.encode())
        changes = self._for_the_gadget() if self._has_chain() else {}
        return text_message(Kind.CONFIG_TEXT, with_properties(self.config, changes) if changes else self.config)

    def parameter_messages(self) -> list[Message]:
        text = json.dumps({"parameters": dict(self.parameters)}, default=str).encode()
        return [text_message(Kind.TEXT, text)] if self.parameters else []

    def _has_chain(self) -> bool:
        return isinstance(self.config, bytes) and runs_our_gadget(self.config)

    def _properties(self) -> dict[str, str]:
        """A config that we cannot read may suit another server, so only the server refuses it."""
        try:
            return xml_properties(self.config) if isinstance(self.config, bytes) else {}
        except ValueError:
            return {}

    def _for_the_gadget(self) -> dict[str, str]:
        """Not `output`, which `send` applies itself, and which could break the gadgets after ours."""
        return {key: str(value) for key, value in self.parameters.items() if not key.startswith("output.")}
