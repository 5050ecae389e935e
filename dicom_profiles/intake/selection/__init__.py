"""Rules that decide which images form one scan, and whether they are all there."""
