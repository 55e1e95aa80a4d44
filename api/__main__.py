"""`python -m cdl_lambda` is the `cdl-lambda` program."""

from .cli.main import main

if __name__ == "__main__":
    main()
