"""Query and retrieval by DIMSE or by DICOMweb, behind one interface."""

from contextlib import AbstractContextManager

from consult_node.config.peers import SourceSettings
from consult_node.retrieve.archives.interface import Archive, Receiver


def open_archive(
    source: SourceSettings, own_title: str, receive: Receiver | None = None
) -> AbstractContextManager[Archive]:
    """Return a context manager that yields the source's archive.

    `receive` gets what C-GET or WADO-RS brings. What a C-MOVE brings comes to the listener.
    """
    if source.url:
        from consult_node.retrieve.archives import dicomweb

        return dicomweb.connect(source, receive)
    from consult_node.retrieve.archives import dimse

    return dimse.connect(source, own_title, receive)
