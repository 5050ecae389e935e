"""Queues deliveries: results, notices, release records and recalls."""
