"""The H-infinity queue controller of Hassan and Assaad (2011)."""
