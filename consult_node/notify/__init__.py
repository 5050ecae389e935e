"""Tells people what needs them: `messages` words it, `notifier` sends each once, and `channel` wraps apprise."""
