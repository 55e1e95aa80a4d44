"""Validation, and TensorBoard's curves and images."""

from pathlib import Path

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from ..core.model import CdlLambda
from ..core.mri.fourier import zero_filled
from .batches import validation_batch
from .images import PEAK, ImageSet
from .learner import Learner
from .metrics import masked_scores
from .training_recipe import Stage

_NOISE_VARIANCE = 0.2


class Monitor:
    def __init__(self, folder: Path, images: ImageSet, count: int, resumed_step: int) -> None:
        self._batches = [validation_batch(images, index, _NOISE_VARIANCE) for index in range(count)]
        self._writer = SummaryWriter(str(folder), purge_step=resumed_step + 1)

    def log_loss(self, loss: float, step: int) -> None:
        self._writer.add_scalar("training/loss", loss, step)

    @torch.no_grad()
    def validate(self, learner: Learner, stage: Stage, step: int) -> dict[str, float]:
        """Masked SSIM and MSE on whole images, with the stage's first dictionary and its typical T."""
        dictionary = next(iter(stage.dictionaries), "")
        iterations = round((stage.iterations[0] * stage.iterations[1]) ** 0.5)
        rows = []
        for index, batch in enumerate(self._batches):
            image, target = (
                learner.predict(batch, stage, dictionary, iterations).image[0].abs().cpu(),
                batch.target[0].abs(),
            )
            rows.append(masked_scores(image, target))
            if index < 2:
                picture = torch.cat([zero_filled(batch.kspace[0], 2).abs() / 2, image, target], 1) / PEAK
                self._writer.add_image(f"zero-filled, result, target/{index}", picture.clamp(0, 1)[None], step)
        scores = {name: round(float(np.mean([row[name] for row in rows])), 4) for name in rows[0]}
        for name, value in scores.items():
            self._writer.add_scalar(f"validation/{name}", value, step)
        if isinstance(learner.model, CdlLambda):
            self._writer.add_scalar("training/beta", learner.model.beta.log_beta.exp(), step)
        self._writer.flush()
        return scores

    def close(self) -> None:
        self._writer.close()
