"""Calls karawun, in a process of its own so that a crash in a native library costs one profile and not the job.

Standard input holds the call's keyword arguments as JSON.
"""

import json
import sys

NOT_INSTALLED = 3


def main() -> int:
    """Run karawun, and return the exit status: 0, or `NOT_INSTALLED`."""
    try:
        from karawun import import_tractography_study
    except ImportError:
        return NOT_INSTALLED
    from pydicom.pixels.encoders import RLELosslessEncoder

    # pydicom prefers GDCM's encoder, which aborts on label frames of some sizes.
    RLELosslessEncoder.remove_plugin("gdcm")
    import_tractography_study(**json.load(sys.stdin))
    return 0


if __name__ == "__main__":
    sys.exit(main())
