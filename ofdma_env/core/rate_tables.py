"""The standard MCS tables, with rates in bit/s/Hz."""

# Each step is (the least SNR in dB, the rate).
TABLES: dict[str, tuple[tuple[float, float], ...]] = {
    "shannon": (),
    # Rates: TS 38.214, Table 5.2.2.1-2. The standard sets no SNRs; these are the switching points
    # in common use for a BLER of 10% in white noise.
    "nr-cqi": (
        (-6.7, 0.1523),
        (-4.7, 0.2344),
        (-2.3, 0.3770),
        (0.2, 0.6016),
        (2.4, 0.8770),
        (4.3, 1.1758),
        (5.9, 1.4766),
        (8.1, 1.9141),
        (10.3, 2.4063),
        (11.7, 2.7305),
        (14.1, 3.3223),
        (16.3, 3.9023),
        (18.7, 4.5234),
        (21.0, 5.1152),
        (22.7, 5.5547),
    ),
    # Lee and Huang (2012), Table II: bits a symbol times the coding rate.
    "wimax": (
        (5.0, 1.0),
        (8.0, 1.5),
        (10.5, 2.0),
        (14.0, 3.0),
        (16.0, 3.0),
        (18.0, 4.0),
        (20.0, 4.5),
    ),
}

CQI_SNRS_DB = tuple(snr_db for snr_db, _ in TABLES["nr-cqi"])
"""The least SNR of CQI 1 to 15."""
