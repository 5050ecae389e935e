"""The state changes of a study after it has arrived, and its retention."""
