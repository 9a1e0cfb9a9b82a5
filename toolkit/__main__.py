"""Lets `python -m boundwise` run the `boundwise` command."""

import sys

from boundwise.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
