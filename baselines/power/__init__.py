"""The sum rate under minimum rates, with power control: the frame of `hinf` and `ellipsoid`."""
