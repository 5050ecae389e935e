"""DICOM networking: the SCU, status codes and TLS. The SCP is in `consult_node.receive.scp`."""

from pynetdicom import _config

# pynetdicom's standard handlers format every message for its log, which costs time and quotes headers.
_config.LOG_HANDLER_LEVEL = "none"
