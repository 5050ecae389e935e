"""The BOLD series itself: reading it, correcting it, and registering it to the T1."""
