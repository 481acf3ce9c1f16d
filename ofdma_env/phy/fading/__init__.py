"""Fast fading: Rayleigh with a delay profile and Doppler, or replayed from an array."""
