"""The sections of the PDF report."""
