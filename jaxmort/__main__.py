import sys

from .front.cli import program

if __name__ == "__main__":
    sys.exit(program())
