"""What one client may ask of a server."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    connections: int = 8
    idle_seconds: float = 1800.0  # a low-field scan can pause for minutes
    scan_megabytes: int = 2048
    iterations: int = 256

    @property
    def scan_bytes(self) -> int:
        return self.scan_megabytes << 20
