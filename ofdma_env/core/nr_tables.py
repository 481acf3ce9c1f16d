"""The tables of 3GPP TS 38.214 for the PDSCH, and EESM's parameter for each MCS."""

from typing import NamedTuple

PRB_HZ_S = 180.0
"""A PRB's width times a slot's length, which is the same at every subcarrier spacing."""
SUBCARRIERS, SYMBOLS = 12, 14  # of a PRB in a slot


class Mcs(NamedTuple):
    """A modulation and coding scheme."""

    order: int  # bits of a symbol
    code_rate: float  # times 1024
    beta: float  # of EESM


def _rows(order: int, code_rates: tuple[float, ...], betas: tuple[float, ...]) -> tuple[Mcs, ...]:
    return tuple(Mcs(order, *pair) for pair in zip(code_rates, betas, strict=True))


# Tables 5.1.3.1-1 and 5.1.3.1-2. The betas are those that Sionna 2.2 ships (NVIDIA, Apache-2.0),
# for the method of Lagen et al. (2020).
_QPSK = _rows(
    2,
    (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
    (1.60, 1.61, 1.63, 1.65, 1.67, 1.70, 1.73, 1.76, 1.79, 1.82),
)
_QAM16 = _rows(4, (340, 378, 434, 490, 553, 616, 658), (3.97, 4.27, 4.71, 5.16, 5.66, 6.16, 6.50))
_QAM64 = _rows(
    6,
    (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    (9.95, 10.97, 12.92, 14.96, 17.06, 19.33, 21.85, 24.51, 27.14, 29.94, 32.05, 34.28),
)
_QAM256 = _rows(
    8,
    (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    (56.48, 65.0, 78.58, 92.48, 106.27, 118.74, 126.36, 132.54),
)
MCS_TABLES = {1: _QPSK + _QAM16 + _QAM64, 2: _QPSK[::2] + _QAM16[1:] + _QAM64[1:10] + _QAM256}

# CQI 1 to 15 of Tables 5.2.2.1-2 and 5.2.2.1-3. CQI 1 is below every MCS, and takes MCS 0's beta.
_CQI_1 = Mcs(2, 78, _QPSK[0].beta)
CQI_TABLES = {
    1: (_CQI_1, *MCS_TABLES[1][0:9:2], *MCS_TABLES[1][11:16:2], *MCS_TABLES[1][18::2]),
    2: (_CQI_1, *MCS_TABLES[2][1::2]),
}

# Table 5.1.3.2-1
SMALL_BLOCK_BITS = (
    *range(24, 193, 8),
    *range(208, 385, 16),
    *range(408, 577, 24),
    *range(608, 769, 32),
    *(808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416),
    *(1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472),
    *(2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824),
)
