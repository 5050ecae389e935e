"""Limits on how much intake reads. Each lies well above what sites really send."""

GIB = 2**30

# An Enhanced MR file of 300 volumes at 1.25 mm holds about 2 GiB.
MAX_INSTANCE_BYTES = 4 * GIB
# 300 volumes of 110 slices, in both phase-encoding directions, are 66,000 files.
MAX_INSTANCES = 200_000
MAX_FRAMES_PER_INSTANCE = 100_000
# All the zip archives of one study together, once unpacked.
MAX_UNZIPPED_BYTES = 32 * GIB
# Exports are sometimes an archive of one archive a series, and office documents in those are archives too.
MAX_ZIP_DEPTH = 3
