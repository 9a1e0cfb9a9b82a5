"""`python -m boundwise`."""

import sys

from boundwise.cli import main

if __name__ == "__main__":
    sys.exit(main())
