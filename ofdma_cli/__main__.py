"""`python -m ofdma_cli` is the `ofdma` command."""

from ofdma_cli import main

main()
