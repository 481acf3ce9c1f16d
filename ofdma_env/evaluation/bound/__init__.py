"""An upper bound on the reward of any policy, by Lagrangian relaxation with the future known.

`future.py` records an episode. Given a price for each flow's bits, the problem falls into a radio
that sells bits (`radio.py`) and flows that buy them (`demand.py`). The sum of their best profits
bounds the reward at any prices, and `search.py` looks for those that make it least.
"""
