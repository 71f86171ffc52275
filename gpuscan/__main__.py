"""``python -m gpuscan``."""

import sys

from gpuscan._cli import main

if __name__ == "__main__":
    sys.exit(main())
