"""`python -m flows.cli` is the `lfm` program."""

from flows.cli.main import main

if __name__ == "__main__":
    main()
