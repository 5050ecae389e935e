"""Finds the cranial nerves, and a site's own pathways, from their recipes. Start at `find`."""
