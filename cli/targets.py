"""Which output each input of `recon` goes to."""

import os
from collections import Counter
from itertools import takewhile
from pathlib import Path

from ..config.errors import InputError
from ..config.validation import suggestion
from ..gadgets.writers.writing import WRITERS, output_suffix


def plan_targets(sources: list[Path], output: str, extension: str | None) -> dict[Path, Path]:
    """`output` is a folder if there are several inputs, if `extension` is given, or if it looks like one."""
    sources = list({os.path.realpath(source): source for source in reversed(sources)}.values())[::-1]
    if not output:
        raise InputError("the output has no name")
    path = Path(output).expanduser()
    if output_suffix(path):
        if len(sources) > 1 or extension:
            raise InputError(
                f"{path} names one output; for several inputs or --format, give a folder, or --join the inputs"
            )
        return {sources[0]: path}
    if len(sources) == 1 and not (extension or output.endswith(("/", os.sep)) or os.path.isdir(path)):  # noqa: PTH112
        return {sources[0]: path}
    suffix = "." + (extension or "mrd").lower().lstrip(".")
    if suffix not in WRITERS:
        raise InputError(f"--format cannot be {extension!r}; {suggestion(suffix[1:], (name[1:] for name in WRITERS))}")
    return {source: path / (name + suffix) for source, name in zip(sources, _distinct_names(sources), strict=True)}


def _distinct_names(sources: list[Path]) -> list[str]:
    """The stem; where stems clash, the folders that differ too (Nexus calls every scan data.mrd); then the suffix."""
    paths = [Path(os.path.normpath(source.absolute())) for source in sources]
    names = [path.name if path.is_dir() else path.stem for path in paths]
    for clash in _clashes(names):
        levels = zip(*(paths[index].parent.parts for index in clash), strict=False)
        depth = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
        for index in clash:
            names[index] = "_".join((*paths[index].parent.parts[max(depth, 1) :], names[index]))
    for clash in _clashes(names):
        for index in clash:
            names[index] += paths[index].suffix.replace(".", "_")
    if clashes := _clashes(names):
        first, second = (sources[index] for index in clashes[0][:2])
        raise InputError(f"{first} and {second} would get the same output name; reconstruct them apart")
    return names


def _clashes(names: list[str]) -> list[list[int]]:
    """Indices of names that a case-insensitive file system takes for the same."""
    folded = [name.casefold() for name in names]
    repeated = [name for name, count in Counter(folded).items() if count > 1]
    return [[index for index, other in enumerate(folded) if other == name] for name in repeated]
