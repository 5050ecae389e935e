"""Reads NIfTI, BIDS and gradient files, and checks them against their pixels."""
