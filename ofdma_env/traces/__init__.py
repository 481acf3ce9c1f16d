"""Users' own data: logs of SNR or of packets, and arrays of gains."""
