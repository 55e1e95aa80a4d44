import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from plain_maths import (
    dictionary_matrix,
    fourier_matrix,
    random_complex,
    random_dictionary,
    random_weights,
    relative_error,
)

from cdl_lambda.core.dictionary import Dictionary
from cdl_lambda.core.mri.fourier import crop, fft, ifft
from cdl_lambda.core.mri.operators import CoilFourier, MaskedFourier
from cdl_lambda.core.mri.phase import smooth_image, unit_phasor
from cdl_lambda.core.solver.split import low_pass
from cdl_lambda.core.solver.synthesis import Synthesis

sides = st.tuples(st.integers(1, 9), st.integers(1, 9))


def inner(left, right):
    return complex((left.conj() * right).sum())


def coil_operator(matrix, grid):
    maps = random_complex(5, 1, 3, *matrix)
    return CoilFourier(random_weights(matrix), grid, maps / torch.linalg.vector_norm(maps, dim=1, keepdim=True))


def dense(function, shape):
    units = torch.eye(int(np.prod(shape)), dtype=torch.complex128)
    return torch.stack([function(unit.reshape(1, *shape)).ravel() for unit in units], 1).numpy()


@given(matrix=sides, extra=sides, coils=st.booleans())
def test_measurement_operators_are_adjoint(matrix, extra, coils):
    grid = (matrix[0] + extra[0] - 1, matrix[1] + extra[1] - 1)
    operator = coil_operator(matrix, grid) if coils else MaskedFourier(random_weights(matrix), grid)
    image = random_complex(1, 1, *grid)
    kspace = random_complex(2, *operator(image).shape)
    assert inner(kspace, operator(image)) == pytest.approx(inner(operator.adjoint(kspace), image))


@given(matrix=sides, extra=sides, kernel=sides)
def test_dictionary_and_synthesis_are_adjoint(matrix, extra, kernel):
    grid = (matrix[0] + extra[0] - 1, matrix[1] + extra[1] - 1)
    dictionary = random_dictionary(3, kernel)
    synthesis = Synthesis(dictionary, grid, matrix, random_complex(4, 2, *grid).sgn())
    codes, image, band = random_complex(1, 2, 3, *grid), random_complex(2, 2, *grid), random_complex(3, 2, *matrix)
    assert inner(image, dictionary(codes)) == pytest.approx(inner(dictionary.adjoint(image), codes))
    assert inner(band, synthesis(codes)) == pytest.approx(inner(synthesis.adjoint(band), codes))
    assert inner(image, synthesis.image(codes)) == pytest.approx(inner(synthesis.responses(image), codes))
    assert relative_error(synthesis(codes), crop(fft(dictionary(codes * synthesis.phase[:, None])), matrix)) < 1e-10


@pytest.mark.parametrize(("matrix", "grid"), [((4, 5), (8, 10)), ((5, 3), (7, 9)), ((6, 6), (6, 6))])
def test_operators_equal_dense_matrices(matrix, grid):
    weights, dictionary = random_weights(matrix), random_dictionary(2, (3, 4))
    sampling = (weights > 0).numpy().reshape(-1, 1) * fourier_matrix(matrix, grid)
    assert relative_error(dense(MaskedFourier(weights, grid), grid), sampling) < 1e-10
    assert relative_error(dense(dictionary, (2, *grid)), dictionary_matrix(dictionary, grid)) < 1e-10


@pytest.mark.parametrize("grid", [(6, 8), (7, 5)])
def test_low_pass_solves_its_normal_equations(grid):
    differences = [np.roll(np.eye(size), 1, 0) - np.eye(size) for size in grid]
    gradient = np.vstack([np.kron(differences[0], np.eye(grid[1])), np.kron(np.eye(grid[0]), differences[1])])
    image = random_complex(0, 1, *grid)
    truth = np.linalg.solve(np.eye(image.numel()) + 2.5 * gradient.T @ gradient, image.numpy().ravel())
    assert relative_error(ifft(low_pass(fft(image), grid, torch.tensor(2.5))).numpy().ravel(), truth) < 1e-10


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize(("matrix", "grid"), [((4, 5), (8, 10)), ((5, 3), (7, 9))])
def test_step_size_is_exactly_one_over_the_lipschitz_constant(matrix, grid, balanced):
    weights, dictionary = random_weights(matrix), random_dictionary(3)
    steps = Synthesis(dictionary, grid, matrix).step_sizes(weights, balanced)[0].numpy()
    system = weights.sqrt().numpy().reshape(-1, 1) * fourier_matrix(matrix, grid) @ dictionary_matrix(dictionary, grid)
    assert np.linalg.norm(system * np.repeat(steps, grid[0] * grid[1]) ** 0.5, 2) == pytest.approx(1)
    assert (len(set(steps)) > 1) == balanced


def test_coil_bound_and_density_agree_with_the_dense_normal_matrix():
    operator = coil_operator((5, 6), (10, 12))
    normal = dense(operator.normal, (5, 6))
    assert np.linalg.eigvalsh(np.diag(operator.bound().ravel()) - normal).min() > -1e-10
    assert relative_error(operator.density().numpy().ravel(), np.diag(normal).real) < 1e-10


def test_filter_gains_are_the_response_to_white_noise():
    synthesis, weights = Synthesis(random_dictionary(2), (8, 10), (4, 5)), random_weights((4, 5))
    response = dense(lambda noise: synthesis.adjoint(weights.sqrt() * noise), (4, 5))
    assert np.allclose(np.linalg.norm(response, axis=1).reshape(2, -1), synthesis.gains(weights).T)


def test_smooth_phase_follows_a_steep_ramp():
    y, x = torch.meshgrid(torch.arange(64) - 32.0, torch.arange(64) - 32.0, indexing="ij")
    ramp = torch.exp(2j * torch.pi * 12 / 64 * x)
    image = ramp * (y**2 + x**2 < 25**2) + 0.3 * random_complex(0, 64, 64, dtype=torch.complex64)
    found = unit_phasor(smooth_image(crop(fft(image), (32, 32))[None], (64, 64)))[0]
    assert (found * ramp.conj()).angle()[y**2 + x**2 < 20**2].abs().max() < 0.1


@pytest.mark.parametrize(
    ("filters", "cause"),
    [
        (torch.ones(3, 3), "shape"),
        (torch.ones(0, 3, 3), "shape"),
        (torch.ones(2, 3, 3, dtype=torch.complex64), "real"),
        (torch.full((2, 3, 3), torch.nan), "NaN"),
        (torch.stack([torch.ones(3, 3), torch.zeros(3, 3)]), "filter 1 is all zero"),
    ],
)
def test_broken_filters_are_named(filters, cause):
    with pytest.raises(ValueError, match=cause):
        Dictionary(filters)


@pytest.mark.parametrize("matrix", [(4, 6), (5, 7)])
def test_trust_in_columns_weighs_the_data_as_a_dense_matrix_does(matrix):
    weights, trust = random_weights(matrix), torch.linspace(0.1, 1, matrix[1], dtype=torch.float64)[None, None]
    fourier, operator = fourier_matrix(matrix, matrix), MaskedFourier(weights, matrix, trust=trust)
    root = fourier @ np.diag(np.tile(trust.ravel().sqrt(), matrix[0])) @ fourier.conj().T
    root = root * (weights > 0).numpy().ravel()
    truth = root.conj().T @ np.diag(weights.ravel()) @ root
    assert relative_error(dense(operator.normal, matrix), truth) < 1e-10
    assert np.linalg.eigvalsh(np.diag(operator.bound().ravel()) - truth).min() > -1e-10
