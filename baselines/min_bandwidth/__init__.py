"""The minimum requested bandwidth of Lee and Huang (2012), and the scheme of Kim it improves on."""
