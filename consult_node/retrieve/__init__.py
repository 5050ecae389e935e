"""Searches the configured sources, and fetches studies and prior T1s from them into the spool."""
