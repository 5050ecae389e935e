"""The DICOM objects for PACS: SEG, SR, PDF, captures and rejection notes."""
