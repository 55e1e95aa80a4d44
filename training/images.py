"""A folder of reference images, split by subject."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ..config.errors import InputError
from .volumes import Volume, is_image_file, joined, open_volumes

PEAK = 10.0


class ImageSet:
    """Images from several folders are drawn from each folder equally often."""

    def __init__(self, volumes: Sequence[Volume], folders: Mapping[Path, int] | None = None) -> None:
        self.volumes = list(volumes)
        self._folders = folders or {}  # of each file
        # The cap keeps a finely sliced file, whose neighbouring slices are alike, from crowding out the others.
        views = Counter(volume.path for volume in self.volumes)
        weights = np.array([min(volume.count, 64) / views[volume.path] for volume in self.volumes])
        folder = np.array([self._folders.get(volume.path, 0) for volume in self.volumes])
        self._weights = weights / np.bincount(folder, weights)[folder] / len(set(folder))

    @classmethod
    def open(cls, *paths: Path) -> "ImageSet":
        """Each path is one file, or a folder with image files below it."""
        found = [(volume, number) for number, path in enumerate(paths) for volume in _volumes_in(path)]
        return cls([volume for volume, _ in found], {volume.path: number for volume, number in found})

    def __len__(self) -> int:
        return sum(volume.count for volume in self.volumes)

    @property
    def subjects(self) -> list[str]:
        return sorted({volume.subject for volume in self.volumes})

    def split(self, fraction: float, seed: int) -> tuple["ImageSet", "ImageSet"]:
        """Training and validation sets that share no subject."""
        subjects = self.subjects
        if len(subjects) < 2:
            raise InputError("the images are of one subject, which leaves none for validation: give --validation")
        count = min(max(round(fraction * len(subjects)), 1), len(subjects) - 1)
        held_out = set(np.random.default_rng(seed).choice(subjects, count, replace=False))
        return (
            ImageSet([volume for volume in self.volumes if volume.subject not in held_out], self._folders),
            ImageSet([volume for volume in self.volumes if volume.subject in held_out], self._folders),
        )

    @cached_property
    def stacked(self) -> "ImageSet":
        """With the files of each DICOM series as one volume."""
        return ImageSet(joined(self.volumes), self._folders)

    @property
    def deepest(self) -> int:
        """The most slices that one volume has."""
        return max(volume.count for volume in self.volumes)

    def draw_volume(self, rng: np.random.Generator, depth: int) -> Volume:
        """A random volume of at least `depth` slices."""
        weights = self._weights * [volume.count >= depth for volume in self.volumes]
        return self.volumes[rng.choice(len(self.volumes), p=weights / weights.sum())]

    def draw(self, rng: np.random.Generator, merge: int = 1) -> np.ndarray:
        """A random slice that shows something, scaled to a peak of 10. `merge` neighbours make a thicker one."""
        for _ in range(200):
            volume = self.volumes[rng.choice(len(self.volumes), p=self._weights)]
            # The outermost slices tend to be empty or pure noise.
            first = int(rng.triangular(0, 0.5, 1) * volume.count)
            slices = [volume[index] for index in range(first, min(first + merge, volume.count))]
            image = slices[0] if np.iscomplexobj(slices[0]) else np.mean(slices, 0)
            magnitude = np.abs(image)
            peak = magnitude.max()
            if (magnitude > 0.1 * peak).mean() > 0.05:
                return image * (PEAK / peak)
        raise InputError("the images are empty: of 200 slices, none has signal in 5% of its pixels")


def _volumes_in(path: Path) -> list[Volume]:
    if not path.exists():
        raise InputError(f"{path} does not exist")
    files, root = (sorted(path.rglob("*")), path) if path.is_dir() else ([path], path.parent)
    files = [file for file in files if not file.name.startswith(".") and is_image_file(file)]
    volumes = [volume for file in files for volume in open_volumes(file, root) if volume.count]
    if not volumes:
        raise InputError(f"{path} holds no NIfTI, DICOM, .npy, PNG or fastMRI images")
    return volumes


def read_volume(path: Path) -> np.ndarray:
    """The slices (slices, y, x) of one file, or of a folder that holds one slice per file."""
    volumes = sorted(ImageSet.open(path).volumes, key=lambda volume: volume.place)
    slices = [volume[index] for volume in (volumes if path.is_dir() else volumes[:1]) for index in range(volume.count)]
    if len({image.shape for image in slices}) > 1:
        raise InputError(f"the images in {path} differ in size")
    return np.stack(slices)
