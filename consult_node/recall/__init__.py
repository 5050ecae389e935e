"""Takes back a result that must no longer be used. `start` makes a recall due, and `plan` turns it into deliveries."""
