"""The MAC layer: grants and their allocators, HARQ, OLLA and the grant log."""
