"""`python -m lcpform`."""

import sys

from lcpform.cli import main

if __name__ == "__main__":
    sys.exit(main())
