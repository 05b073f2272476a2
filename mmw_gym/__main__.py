"""`python -m mmw_gym` is the `mmw-gym` command."""

import sys

from mmw_gym._cli import main

if __name__ == "__main__":
    sys.exit(main())
