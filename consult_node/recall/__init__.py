"""Takes back a result that must no longer be used. `start` makes a recall due, and `delivery.planning` queues it."""
