"""The `ofdma` command. Each subcommand imports what it needs when it runs, so help is quick."""

from ofdma_cli.app import main

__all__ = ["main"]
