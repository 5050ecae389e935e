"""Landmarks, volumes and images that are taken from the head itself, whatever tract was found."""
