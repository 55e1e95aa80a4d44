"""Low-field MRI reconstruction with convolutional dictionaries and learned sparsity maps.

result = cdl_lambda.reconstruct("scan.mrd", config="fast")
result.save("scan.nii.gz")
"""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .config.errors import InputError
    from .reconstruction import reconstruct
    from .result import Result

    __version__: str

__all__ = ["InputError", "Result", "__version__", "reconstruct"]

# Every module of the package runs this file, and `--help` must not wait for torch: so names load on first use.
_MODULES = {"InputError": ".config.errors", "Result": ".result", "reconstruct": ".reconstruction"}

if not TYPE_CHECKING:  # a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("cdl-lambda")
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name != "InputError":
            with warnings.catch_warnings():  # importing it switches on every warning of the caller's program
                import_module("ismrmrd")
        return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
