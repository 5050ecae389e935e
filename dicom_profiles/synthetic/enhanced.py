"""Enhanced MR Image Storage: a file for each series, or for each volume as on Siemens XA."""

from pathlib import Path

import numpy as np
from pydicom import Dataset
from pydicom.uid import EnhancedMRImageStorage, generate_uid

from dicom_profiles.intake.parsing.header import HZ, PHASE
from dicom_profiles.synthetic.series import Acquisition, StoredPixels, Volume, dataset, decimal, decimals, save
from dicom_profiles.synthetic.vendors import Form


def write(series: Dataset, acquisition: Acquisition, form: Form, folder: Path) -> list[Path]:
    """Write an acquisition as Enhanced MR instances, and return their paths."""
    _describe_series(series, acquisition)
    indices = list(range(len(acquisition.volumes)))
    paths = []
    for number, group in enumerate([[index] for index in indices] if form.file_per_volume else [indices], 1):
        stored = [acquisition.stored(acquisition.volumes[index], form.radians_per_unit) for index in group]
        frames = [
            _frame(acquisition, form, index, k, values)
            for index, values in zip(group, stored, strict=True)
            for k in range(acquisition.grid.shape[2])
        ]
        series.ImageType = frames[0].MRImageFrameTypeSequence[0].FrameType
        series.PerFrameFunctionalGroupsSequence, series.NumberOfFrames = frames, len(frames)
        paths.append(save(series, number, np.concatenate([values.slices for values in stored]), folder))
    return paths


def _describe_series(series: Dataset, acquisition: Acquisition) -> None:
    settings, is_diffusion = acquisition.settings, acquisition.kind == "diffusion"
    series.SOPClassUID = EnhancedMRImageStorage
    series.AcquisitionDateTime, series.AcquisitionNumber = series.ContentDate + series.ContentTime, 1
    series.PulseSequenceName = settings.sequence_name
    series.EchoPulseSequence = "SPIN" if is_diffusion else "GRADIENT"
    series.EchoPlanarPulseSequence = "YES" if is_diffusion else "NO"
    series.LossyImageCompression = "00"
    series.NumberOfTemporalPositions = len(acquisition.volumes)
    organisation = generate_uid()
    series.DimensionOrganizationSequence = [dataset(DimensionOrganizationUID=organisation)]
    series.DimensionIndexSequence = [
        dataset(
            DimensionOrganizationUID=organisation,
            DimensionIndexPointer=pointer,
            FunctionalGroupPointer="FrameContentSequence",
        )
        for pointer in ("StackID", "InStackPositionNumber", "TemporalPositionIndex")
    ]
    series.SharedFunctionalGroupsSequence = [_shared(acquisition)]


def _shared(acquisition: Acquisition) -> Dataset:
    settings, step_mm = acquisition.settings, decimal(acquisition.grid.spacing_mm[2])
    modifier = dataset(InversionRecovery="NO")
    if settings.inversion_ms:
        modifier = dataset(InversionRecovery="YES", InversionTimes=settings.inversion_ms)
    shared = _macros(
        PlaneOrientationSequence=dataset(ImageOrientationPatient=decimals(acquisition.plane.orientation)),
        PixelMeasuresSequence=dataset(
            PixelSpacing=decimals(acquisition.plane.spacing_mm), SliceThickness=step_mm, SpacingBetweenSlices=step_mm
        ),
        MRTimingAndRelatedParametersSequence=dataset(
            RepetitionTime=settings.repetition_ms, FlipAngle=settings.flip_degrees
        ),
        MRModifierSequence=modifier,
    )
    if acquisition.phase_axis is not None:
        direction = ("ROW", "COLUMN")[acquisition.phase_axis]
        shared.MRFOVGeometrySequence = [dataset(InPlanePhaseEncodingDirection=direction)]
    return shared


def _frame(acquisition: Acquisition, form: Form, index: int, k: int, stored: StoredPixels) -> Dataset:
    volume = acquisition.volumes[index]
    frame = _macros(
        FrameContentSequence=dataset(
            StackID="1",
            InStackPositionNumber=k + 1,
            TemporalPositionIndex=index + 1,
            DimensionIndexValues=[1, k + 1, index + 1],
        ),
        PlanePositionSequence=dataset(ImagePositionPatient=decimals(acquisition.position(0, 0, k))),
        MREchoSequence=dataset(EffectiveEchoTime=volume.echo_ms),
        MRImageFrameTypeSequence=dataset(
            FrameType=["ORIGINAL", "PRIMARY", volume.type_term, "NONE"],
            ComplexImageComponent={PHASE: "PHASE", HZ: "REAL"}.get(volume.component, "MAGNITUDE"),
        ),
        PixelValueTransformationSequence=dataset(
            RescaleSlope=decimal(stored.slope),
            RescaleIntercept=decimal(stored.intercept),
            RescaleType=volume.rescale_type,
        ),
    )
    if volume.bvalue is not None:
        frame.MRDiffusionSequence = [_diffusion(volume)]
    form.describe_frame(frame, acquisition, index)
    return frame


def _diffusion(volume: Volume) -> Dataset:
    if not volume.direction:
        return dataset(DiffusionBValue=volume.bvalue, DiffusionDirectionality="NONE")
    return dataset(
        DiffusionBValue=volume.bvalue,
        DiffusionDirectionality="DIRECTIONAL",
        DiffusionGradientDirectionSequence=[dataset(DiffusionGradientOrientation=volume.direction)],
    )


def _macros(**items: Dataset) -> Dataset:
    return dataset(**{keyword: [item] for keyword, item in items.items()})
