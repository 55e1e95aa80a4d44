"""`python -m cdl_lambda.cli`, which is what `torchrun` can start."""

from .main import main

main()
