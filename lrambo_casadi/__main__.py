"""python -m lrambo_casadi: run a script with lrambo in Ipopt's place."""

import sys

from ._launcher.command import main

if __name__ == "__main__":
    main(sys.argv[1:])
