"""The dual-price allocator, which shares out slots and power by the flows' bids."""
