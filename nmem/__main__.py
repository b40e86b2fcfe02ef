"""``python -m nmem``."""

import sys

from nmem.cli import main

if __name__ == "__main__":
    sys.exit(main())
