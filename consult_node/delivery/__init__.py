"""Delivers to destinations: `planning` queues deliveries, `rule` says which may leave, and `sending` sends them."""
