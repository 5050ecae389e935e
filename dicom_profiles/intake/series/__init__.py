"""Groups instances into series, and decides what each is and whether it is complete."""
