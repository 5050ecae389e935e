"""Landmarks and volumes that are measured in the head itself, whatever tract was found."""
