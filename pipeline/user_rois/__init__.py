"""User ROIs: masks that a user gives in place of a recipe's ROIs, with `--region` or as a DICOM SEG."""
