"""Simulate a noisy scan of a head, reconstruct the array, and write array.png."""

import numpy as np
from matplotlib.cbook import get_sample_data

import cdl_lambda

with get_sample_data("s1045.ima.gz") as file:
    head = np.frombuffer(file.read(), ">u2").reshape(256, 256)

# Keep the central 96 × 96 samples, so that the centre of k-space is at index N//2.
clean = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(head), norm="ortho"))[80:176, 80:176]
real, imaginary = np.random.default_rng(0).normal(scale=25, size=(2, *clean.shape))
kspace = clean + real + 1j * imaginary

result = cdl_lambda.reconstruct(kspace, config="fast", axes="yx", field_of_view=(256, 256, 5))
result.save("array.png", overwrite=True)

truth = cdl_lambda.reconstruct(clean, config="zero-filled", upsample=2)
before = cdl_lambda.reconstruct(kspace, config="zero-filled", upsample=2)
for name, images in (("zero-filled", before.images), ("CDL-Lambda", result.images)):
    print(f"{name}: error {np.linalg.norm(images - truth.images) / np.linalg.norm(truth.images):.1%}")
