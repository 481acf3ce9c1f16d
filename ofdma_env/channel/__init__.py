"""The radio channel: mean SNR from a user's place, fading on top, and the scheduler's estimate."""
