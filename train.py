"""Train an agent and compare it with the baselines. The same as `ofdma train`; try `--help`."""

import sys

from ofdma_cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
