"""Copies header text as the bytes that the source holds.

Decoding and encoding again would garble text that does not match its declared character set, and pydicom cannot encode
a name that mixes half-width katakana with spaces. A receiver that compares names would then see another patient.
"""

from copy import deepcopy

from pydicom import Dataset, config
from pydicom.datadict import dictionary_has_tag, dictionary_VR
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.tag import BaseTag
from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR, VR


def undecoded(dataset: Dataset, tag: BaseTag) -> DataElement:
    """Return a copy of an element whose text, also inside sequences, is still the bytes that were read."""
    stored = dataset.get_item(tag)
    vr = _vr_of(stored)
    if isinstance(stored, RawDataElement) and vr in CUSTOMIZABLE_CHARSET_VR:
        return DataElement(tag, vr, stored.value, validation_mode=config.IGNORE)
    if vr == VR.SQ:
        items = [Dataset({key: undecoded(item, key) for key in list(item.keys())}) for item in dataset[tag].value]
        return DataElement(tag, vr, items)
    return deepcopy(dataset[tag])


def keep_text_bytes(dataset: Dataset) -> None:
    """Make the text of a data set that was just read survive being written in another transfer syntax."""
    for tag in list(dataset.keys()):
        vr = _vr_of(dataset.get_item(tag))
        if vr == VR.SQ:
            for item in dataset[tag].value:
                keep_text_bytes(item)
        elif vr in CUSTOMIZABLE_CHARSET_VR and not tag.is_private:
            dataset[tag] = undecoded(dataset, tag)


def _vr_of(element: DataElement | RawDataElement) -> str:
    if element.VR in (None, VR.UN) and dictionary_has_tag(element.tag):
        return dictionary_VR(element.tag)
    return element.VR or VR.UN
