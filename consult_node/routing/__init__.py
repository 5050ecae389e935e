"""Routing rules at work: `choice` finds what they choose for a study, and `explanation` puts that in words."""
