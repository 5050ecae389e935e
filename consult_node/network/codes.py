"""DIMSE constants: C-STORE and other statuses (PS3.4 B.2.3, PS3.7 annex C), and storage commitment (PS3.4 annex J)."""

SUCCESS = 0x0000
PENDING = (0xFF00, 0xFF01)  # of C-FIND, C-MOVE and C-GET: more responses follow
SOME_SUBOPERATIONS_FAILED = 0xB000  # or had warnings
PROCESSING_FAILURE = 0x0110
DUPLICATE_INSTANCE = 0x0111
NO_SUCH_EVENT_TYPE = 0x0113
CLASS_INSTANCE_CONFLICT = 0x0119
CLASS_NOT_SUPPORTED = 0x0122
UNRECOGNISED_OPERATION = 0x0211
OUT_OF_RESOURCES = 0xA700  # the disk: worth trying again
INSTANCE_TOO_LARGE = 0xA701
STUDY_TOO_LARGE = 0xA702
CANNOT_UNDERSTAND = 0xC000

WARNING_MEANINGS = {
    0x0107: "attribute list error",
    0x0116: "attribute value out of range",
    0xB000: "it changed data elements",
    0xB006: "it discarded data elements",
    0xB007: "the data set does not match its SOP class",
}
WARNINGS = frozenset((0x0001, *WARNING_MEANINGS, *range(0xB000, 0xC000)))
DOES_NOT_MATCH_CLASS = range(0xA900, 0xAA00)
NOT_UNDERSTOOD = range(0xC000, 0xD000)

ERROR_COMMENT_LENGTH = 64

REQUEST_COMMITMENT = 1  # the action type
COMMITMENT_EVENTS = (1, 2)  # all committed; some failed

# Vendors' non-image objects, which come along when a whole study is pushed. Routers give up when one is rejected.
PRIVATE_STORAGE_CLASSES = {
    "SiemensCsaNonImageStorage": "1.3.12.2.1107.5.9.1",
    "PhilipsMrSpectrumStorage": "1.3.46.670589.11.0.0.12.1",
    "PhilipsMrSeriesDataStorage": "1.3.46.670589.11.0.0.12.2",
    "PhilipsMrExamcardStorage": "1.3.46.670589.11.0.0.12.4",
}
