"""Chooses the series that a job uses, and checks from their headers that the study is acceptable."""
