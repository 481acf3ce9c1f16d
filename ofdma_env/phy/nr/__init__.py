"""The 5G NR link abstraction: transport block sizes, BLER curves, EESM and the TDD pattern."""
