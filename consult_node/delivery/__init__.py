"""Sends to destinations: `plan` says what is owed, `rule` what may leave, and a `courier` takes it."""
