"""The MAC of the NR link: transport blocks, HARQ processes, and fitting a grant to one MCS."""
