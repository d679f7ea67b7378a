import sys

from lieseries.cli.main import program

if __name__ == "__main__":
    sys.exit(program())
