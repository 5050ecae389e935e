"""Sends queued deliveries, by C-STORE or into a folder, and records the outcome."""
