"""A binary min-heap of offers, in an array that is allocated once."""

from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Index, Records, record

OFFER = record(price=float, slot=int)


@inline
def heapify(offers: Records, size: int) -> None:
    """Order the first `size` offers so that the cheapest is first."""
    for index in range(size // 2 - 1, -1, -1):
        _sink(offers, size, index, offers[index].price, offers[index].slot)


@inline
def remove_cheapest(offers: Records, size: int) -> int:
    """Remove the first offer, and return the new size."""
    _sink(offers, size - 1, 0, offers[size - 1].price, offers[size - 1].slot)
    return size - 1


@inline
def _sink(offers: Records, size: int, index: int, price: float, slot: int) -> None:
    place = Index(index)
    while 2 * place + 1 < size:
        left, right = Index(2 * place + 1), Index(min(2 * place + 2, size - 1))
        child = Index(left + (offers[right].price < offers[left].price))  # no branch to mispredict
        if offers[child].price >= price:
            break
        offers[place].price, offers[place].slot = offers[child].price, offers[child].slot
        place = child
    offers[place].price, offers[place].slot = price, slot
