"""The default method's model of Meyer's loop: its paths, anterior edge and probability map."""
