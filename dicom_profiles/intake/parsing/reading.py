"""Reads a file's `Header`."""

from pathlib import Path

from pydicom import uid

from dicom_profiles.intake.parsing.attributes import Attributes
from dicom_profiles.intake.parsing.elements import Damaged, scan
from dicom_profiles.intake.parsing.header import HZ, Frame, Header, MrProtocol, Patient
from dicom_profiles.intake.parsing.limits import GIB, MAX_FRAMES_PER_INSTANCE, MAX_INSTANCE_BYTES
from dicom_profiles.intake.parsing.pixels import check_pixels, is_lossy
from dicom_profiles.intake.parsing.vendors import frame_readers
from dicom_profiles.source import PRODUCT

MR_CLASSES = (uid.MRImageStorage, uid.EnhancedMRImageStorage, uid.LegacyConvertedEnhancedMRImageStorage)
_NO_POSITIONS = (
    "it does not record the position and spacing of its slices, as happens when private attributes are removed"
)


def read_header(path: Path) -> Header | None:
    """Return a file's header, or None if it is not a DICOM instance with study, series and instance UIDs.

    A damaged file that has those UIDs gets a header whose `damage` gives the cause.
    """
    encoded = scan(path)
    if encoded is None:
        return None
    file = Attributes(encoded)
    header = _identity(file)
    if not (header.instance_uid and header.series_uid and header.study_uid):
        return None
    try:
        if encoded.damage:
            raise Damaged(encoded.damage)
        if path.stat().st_size > MAX_INSTANCE_BYTES:
            raise Damaged(f"it is larger than the limit of {MAX_INSTANCE_BYTES // GIB} GiB")
        labels = tuple(segment.text("SegmentLabel") for segment in file.items("SegmentSequence"))
        header = header._replace(segment_labels=labels)
        if header.sop_class_uid in MR_CLASSES and not header.ours and file.count("SamplesPerPixel") <= 1:
            header = _with_frames(header, file)
    except Damaged as damage:
        header = header._replace(damage=str(damage))
    return header.compacted()


def patient_of(file: Attributes) -> Patient:
    """Return the patient that a file names."""
    return Patient(*map(file.text, ("PatientID", "PatientName", "PatientBirthDate", "PatientSex")))


def _identity(file: Attributes) -> Header:
    time = file.text("AcquisitionDateTime")[8:] or file.text("AcquisitionTime")
    return Header(
        instance_uid=file.text("SOPInstanceUID"),
        series_uid=file.text("SeriesInstanceUID"),
        study_uid=file.text("StudyInstanceUID"),
        sop_class_uid=file.text("SOPClassUID"),
        patient=patient_of(file),
        accession_number=file.text("AccessionNumber"),
        study_date=file.text("StudyDate"),
        study_description=file.text("StudyDescription"),
        frame_of_reference_uid=file.text("FrameOfReferenceUID"),
        modality=file.text("Modality"),
        series_number=file.count("SeriesNumber") if file.numbers("SeriesNumber") else None,
        series_description=file.text("SeriesDescription") or file.text("ProtocolName"),
        instance_number=file.count("InstanceNumber") if file.numbers("InstanceNumber") else None,
        acquired=f"{time} {file.count('AcquisitionNumber')}" if time.strip("0.") else "",  # anonymisers write zeros
        ours=file.text("ManufacturerModelName") == PRODUCT,
        lossy=is_lossy(file),
        protocol=MrProtocol(image_type=file.words("ImageType")),
        station_name=file.text("StationName"),
        referring_physician=file.text("ReferringPhysicianName"),
    )


def _with_frames(header: Header, file: Attributes) -> Header:
    if file.count("NumberOfFrames") > MAX_FRAMES_PER_INSTANCE:
        raise Damaged(f"it has more than the limit of {MAX_FRAMES_PER_INSTANCE:,} frames")
    readers = frame_readers(file)
    frames: list[Frame] = []
    try:
        for reader in readers:
            plane = reader.plane()
            if plane is None:
                raise Damaged("it does not record its orientation and pixel spacing")
            if not frames:
                protocol = reader.protocol(plane)
                header = header._replace(protocol=protocol._replace(missing=tuple(map(str, reader.missing(protocol)))))
            positions = reader.positions(plane)
            if not positions or any(len(position) != 3 for position in positions):
                raise Damaged(_NO_POSITIONS)
            shared = (plane, reader.weighting(plane), reader.order(), reader.gradient_number())
            if shared[1].component == HZ and frames and frames[-1].weighting.component != HZ:
                gap_ms = reader.protocol(plane).echo_gap_ms  # the magnitude frames before it do not show this
                header = header._replace(protocol=header.protocol._replace(echo_gap_ms=gap_ms))
            frames += [Frame(position, *shared) for position in positions]
        check_pixels(file, len(readers))
    except Damaged as damage:
        return header._replace(damage=str(damage))  # with its protocol, which tells what the series was
    return header._replace(frames=tuple(frames))
