"""`python -m conformald` is the `conformald` command."""

from conformald.cli import main

if __name__ == "__main__":
    main()
