"""Reads a planned cavity from a DICOM segmentation or an RT structure set, and checks whose it is."""
