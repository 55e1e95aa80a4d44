"""The simulation of what measured scans have: decay, lines of interference and gaps."""

import numpy as np
import torch
from raw_files import phantom

from cdl_lambda.core.mri.fourier import fft
from cdl_lambda.training.artefacts import decay_by_tissue, draw_gaps
from cdl_lambda.training.batches import Simulation, training_batch
from cdl_lambda.training.images import ImageSet
from cdl_lambda.training.losses import twin_difference


def batches(tmp_path, **keys):
    np.save(tmp_path / "images.npy", phantom(2, 32, 32))
    images, simulation = ImageSet.open(tmp_path / "images.npy"), Simulation(size=48, varied=True, **keys)
    return [training_batch(images, simulation, [seed], [0]) for seed in range(12)]


def test_a_decay_keeps_the_centre_of_kspace_and_comes_in_both_orders():
    image, lopsided = torch.from_numpy(abs(phantom(1, 32, 32))).float(), []
    for seed in range(12):
        spectrum = fft(decay_by_tissue(image, 16, np.random.default_rng(seed))[0])[0]
        torch.testing.assert_close(spectrum[16], fft(image)[0, 16], atol=1e-3, rtol=1e-3)
        lopsided.append(abs(float((spectrum[20:25].norm() / spectrum[8:13].norm()).log())))
    assert min(lopsided) < 1e-3 and max(lopsided) > 0.5


def test_gaps_leave_a_part_of_kspace():
    shares = [float(draw_gaps((32, 32), np.random.default_rng(seed)).mean()) for seed in range(50)]
    assert 0.15 < min(shares) < 0.45 and 0.8 < max(shares) <= 1


def test_a_batch_has_the_gaps_and_lines_that_it_is_asked_for(tmp_path):
    def sharpest(batch):
        return float(batch.level[0, 0].log().diff().abs().max())

    with_both, plain = batches(tmp_path, depths={1: 1}, gaps=1, lines=1), batches(tmp_path, depths={1: 1})
    assert all((batch.mask == 0).any() and not batch.kspace[batch.mask == 0].any() for batch in with_both)
    assert np.median([*map(sharpest, with_both)]) > 3 * np.median([*map(sharpest, plain)])


def test_twins_differ_in_their_noise_alone(tmp_path):
    batch = next(one for one in batches(tmp_path, depths={1: 1, 2: 1e-9}, twins=True) if one.has_twins)
    assert torch.equal(*batch.target) and not torch.equal(*batch.kspace)
    maps = torch.rand(2, 3, 24, 24, 2, generator=torch.Generator().manual_seed(0))
    assert twin_difference(maps[[0, 0]], batch.target) == 0 and 0.8 < twin_difference(maps, batch.target) < 1.2
