"""The DICOM network: the listener, the sender, and what they share."""

from pynetdicom import _config

# pynetdicom's standard handlers format every message for its log, which costs time and quotes headers.
_config.LOG_HANDLER_LEVEL = "none"
