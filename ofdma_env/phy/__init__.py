"""The physical layer: placement, fading, interference, CSI reports and the link abstraction."""
