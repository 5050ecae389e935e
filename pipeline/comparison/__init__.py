"""Registers two results of one patient, and compares their differences with the error of a repeat scan."""
