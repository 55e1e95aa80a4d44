import numpy as np
import pytest
import torch
from plain_maths import (
    convolve,
    dictionary_matrix,
    disc_kspace,
    fourier_matrix,
    random_dictionary,
    random_weights,
    relative_error,
    small_model,
)
from scipy import ndimage
from sporco.admm.cbpdn import ConvBPDN

from cdl_lambda.core.noise_model import Noise
from cdl_lambda.core.solver.fista import fista, objective
from cdl_lambda.core.solver.measure import measure

UNIT_NOISE = Noise(torch.ones(1, 1, 1))


def posed(model, dictionary, matrix, grid, weights=None):
    weights = torch.ones(1, *matrix, dtype=torch.float64) if weights is None else weights
    return model.pose(measure(disc_kspace(matrix), weights, grid, UNIT_NOISE), dictionary)


def random_maps(count, grid, parts=1):
    return 0.2 + torch.rand(1, count, *grid, parts, dtype=torch.float64, generator=torch.Generator().manual_seed(1))


def soft(values, threshold):
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)


def plain_fista(problem, maps, shrinkage, step, iterations):
    measurement, filters = problem.measurement, problem.synthesis.dictionary.filters.numpy()
    operator, threshold, phase = measurement.operator, step * maps[0].numpy(), measurement.phase[0].numpy()
    codes = point = np.zeros(threshold.shape[:-1], complex)
    for t in range(1, iterations + 1):
        image = problem.low + torch.from_numpy(sum(map(convolve, point, filters)))
        residual = operator.adjoint(operator.weights * (operator(image) - measurement.kspace))[0].numpy()
        # correlate conjugates complex weights only, and these are real.
        moved = point - step * np.stack([ndimage.correlate(residual, kernel, mode="wrap") for kernel in filters])
        if shrinkage == "modulus":
            new = np.exp(1j * np.angle(moved)) * soft(np.abs(moved), threshold[..., 0])
        else:
            frame = phase if shrinkage == "aligned" else 1
            moved = moved / frame
            new = frame * (soft(moved.real, threshold[..., 0]) + 1j * soft(moved.imag, threshold[..., -1]))
        codes, point = new, new + (t - 1) / (t + 2) * (new - codes)
    return problem.low + torch.from_numpy(sum(map(convolve, codes, filters)))


@pytest.mark.parametrize(("shrinkage", "parts"), [("separate", 1), ("modulus", 1), ("aligned", 2)])
@pytest.mark.parametrize(("matrix", "grid"), [((8, 8), (16, 16)), ((7, 9), (14, 18)), ((9, 6), (11, 15))])
def test_fista_equals_the_direct_convolution_version(matrix, grid, shrinkage, parts):
    model = small_model("scalar", shrinkage).double().requires_grad_(False)
    problem = posed(model, random_dictionary(4, (3, 5)), matrix, grid, random_weights(matrix))
    maps = random_maps(4, grid, parts)
    truth = plain_fista(problem, maps, shrinkage, float(problem.steps[0, 0]), 12)
    assert relative_error(problem.low, truth) > 0.05
    assert relative_error(model.solve(problem, maps, 12), truth) < 1e-10


@pytest.mark.parametrize("balanced", [False, True])
def test_converged_fista_equals_sporcos_weighted_convbpdn(balanced):
    model = small_model("scalar", balanced_steps=balanced).double().requires_grad_(False)
    dictionary, grid = random_dictionary(3), (10, 12)
    problem, maps = posed(model, dictionary, grid, grid), random_maps(3, grid)
    high = (problem.measurement.start - problem.low)[0].numpy()
    # SPORCO's filters have their origin in the corner, which shifts its codes by one pixel.
    weights = np.roll(maps[0, ..., 0].numpy(), (-1, -1), (1, 2)).transpose(1, 2, 0)[:, :, None, None]
    options = {"MaxMainIter": 3000, "RelStopTol": 1e-8, "L1Weight": weights, "rho": 2.0, "AutoRho": {"Enabled": False}}
    truth = 0
    for unit, part in ((1, high.real), (1j, high.imag)):
        solver = ConvBPDN(dictionary.filters.numpy().transpose(1, 2, 0), part, 1.0, ConvBPDN.Options(options), dimK=0)
        solver.solve()
        truth = truth + unit * solver.reconstruct().squeeze()
    assert relative_error((model.solve(problem, maps, 1500) - problem.low)[0].numpy(), truth) < 1e-4


def test_with_a_ridge_and_no_lambda_fista_reaches_the_dense_least_squares_solution():
    model = small_model("scalar", balanced_steps=True, ridge=0.05).double().requires_grad_(False)
    dictionary, matrix, grid = random_dictionary(2), (4, 5), (8, 10)
    problem, maps = posed(model, dictionary, matrix, grid), 0 * random_maps(2, grid)
    system = fourier_matrix(matrix, grid) @ dictionary_matrix(dictionary, grid)
    data, ridge = (
        (problem.measurement.kspace - problem.low_band).numpy().ravel(),
        np.repeat(0.05 / problem.steps.numpy(), 80, 1),
    )
    truth = np.linalg.solve(system.conj().T @ system + np.diag(ridge[0]), system.conj().T @ data)
    codes = fista(problem, maps, model.shrink, 400)
    assert relative_error(codes.numpy().ravel(), truth) < 1e-6
    minimum = (np.linalg.norm(system @ truth - data) ** 2 + float(ridge[0] @ np.abs(truth) ** 2)) / 2
    assert float(objective(problem, maps, model.shrink, codes)) == pytest.approx(minimum)


@pytest.mark.parametrize("shrinkage", ["separate", "modulus", "aligned"])
def test_gradients_of_beta_maps_filters_and_data_match_finite_differences(shrinkage):
    model = small_model("scalar", shrinkage, adaptive_beta=True, beta=1.0).double()
    dictionary, mask = random_dictionary(2), torch.ones(4, 5)

    def image(log_beta, exponents, log_scale, kspace):
        parameters = {"beta.log_beta": log_beta, "beta.exponents": exponents, "net.log_scale": log_scale}
        options = {"iterations": 4, "strength": 0.3, "noise": UNIT_NOISE}
        return torch.func.functional_call(model, parameters, (kspace, mask, dictionary), options).image

    inputs = [*model.beta.parameters(), model.net.log_scale, disc_kspace((4, 5))]
    assert torch.autograd.gradcheck(image, [value.detach().requires_grad_() for value in inputs], fast_mode=True)

    def of_filters(weight):
        del dictionary.weight
        dictionary.weight = weight
        return model(disc_kspace((4, 5)), mask, dictionary, iterations=4, strength=0.3, noise=UNIT_NOISE).image

    model.beta.exponents = None  # the filters' reach steers β but passes no gradient
    assert torch.autograd.gradcheck(of_filters, [dictionary.weight.detach().requires_grad_()], fast_mode=True)


def test_truncated_gradient_is_that_of_the_tail_with_the_head_held_fixed():
    model = small_model("scalar").double().requires_grad_(False)
    problem, maps = posed(model, random_dictionary(2), (5, 5), (10, 10)), 0.3 * random_maps(2, (10, 10))
    steps, direction = problem.steps, random_maps(2, (10, 10)).flip(2)

    def energy(tail_maps):
        calls = []

        def shrink(codes, threshold):
            calls.append(None)
            return model.shrink(codes, threshold if len(calls) <= 5 else tail_maps * steps[..., None, None, None])

        return fista(problem, maps, shrink, 8).abs().square().sum()

    truth = (energy(maps + 1e-7 * direction) - energy(maps - 1e-7 * direction)) / 2e-7
    tracked = maps.clone().requires_grad_()
    truncated, full = (fista(problem, tracked, model.shrink, 8, untracked) for untracked in (5, 0))
    slopes = [
        (torch.autograd.grad(codes.abs().square().sum(), tracked)[0] * direction).sum() for codes in (truncated, full)
    ]
    assert torch.equal(truncated, full)
    assert float(slopes[0]) == pytest.approx(float(truth), rel=1e-5)
    assert float(slopes[1]) != pytest.approx(float(truth), rel=0.05)


def test_memory_grows_with_tracked_iterations_only():
    model = small_model("v3").double()

    def saved_bytes(iterations, untracked):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda tensor: sizes.append(tensor.nbytes) or tensor, lambda x: x
        ):
            problem = posed(model, random_dictionary(2), (6, 6), (12, 12))
            model.solve(problem, model.net(problem), iterations, untracked)
        return sum(sizes)

    assert saved_bytes(8, 4) == saved_bytes(44, 40) < saved_bytes(12, 4)
