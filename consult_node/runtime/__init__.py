"""Child processes, durable file writes, locks, logs and periodic tasks."""
