import numpy as np
import torch

from cdl_lambda.core.solver.families import Families


class WithoutDecompositions(torch.Tensor):
    """Stands in for a tensor on `mps`, until it is moved to the CPU."""

    @classmethod
    def __torch_function__(cls, function, types, args=(), kwargs=None):
        if any(name in function.__name__ for name in ("eig", "svd", "matrix_norm")):
            raise NotImplementedError(f"{function.__name__} is not implemented for this device")
        result = super().__torch_function__(function, types, args, kwargs)
        return result.as_subclass(torch.Tensor) if function.__name__ == "cpu" else result


def test_the_step_shares_need_no_decomposition_on_the_device():
    profiles = torch.tensor([[0.0, 1, 0], [1, 2, 1], [-1, 0, 1]])
    shares = np.array(Families(profiles.as_subclass(WithoutDecompositions), 5).step_shares.tolist())
    matrices = Families(profiles, 5).matrix.numpy() * np.sqrt(shares)[:, None, None]
    np.testing.assert_allclose(np.linalg.norm(np.concatenate(matrices), 2), 1, rtol=1e-5)
    parts = np.linalg.norm(matrices, 2, axis=(1, 2))
    np.testing.assert_allclose(parts, parts[0], rtol=1e-5)
