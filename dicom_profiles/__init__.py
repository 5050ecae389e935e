"""All knowledge of DICOM objects: reading studies and writing results."""
