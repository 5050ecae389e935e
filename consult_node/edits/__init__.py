"""A reviewer's edits to a result: what they are, how a job applies them, and what it says of their effect."""
