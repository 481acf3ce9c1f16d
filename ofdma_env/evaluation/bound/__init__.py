"""An upper bound on the reward of any policy, by Lagrangian relaxation with the future known.

Ours. `future.py` records an episode. A multiplier, or price, on each flow's bits in each frame
splits the problem into resource allocation (`radio.py`) and queueing (`demand.py`):

    reward <= max over grants of sum(price x bits sent)
            + max over the queues' service of (utility - penalty x cost - sum(price x bits used))

That holds at any prices, and `search.py` looks for those that make it least.
"""
