"""The console's pages, JSON API and monitoring routes."""
