from types import SimpleNamespace

import pytest
from PIL import ImageDraw

from dicom_profiles.outputs import write_outputs
from pipeline.findings import note, review
from tests.dicom_profiles.handmade import small_result, with_everything
from tests.dicom_profiles.outputs.sources import scanned, write_t1

FINDINGS = (note("aside", "A remark of 2 × 3 µm."), review("doubt", "The loop is thin – look at it."))


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """A result marked for review, with every optional part, in both default profiles."""
    root = tmp_path_factory.mktemp("written")
    t1 = scanned("sagittal")
    source = write_t1(t1, root / "t1", SpecificCharacterSet="ISO_IR 100", PatientName="Müller^Zoë")
    result = with_everything(small_result(t1.canonical(), FINDINGS))
    lettering = []
    draw_text = ImageDraw.ImageDraw.text

    def recording(draw, at, text, *args, **kwargs):
        lettering.append(text)
        draw_text(draw, at, text, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ImageDraw.ImageDraw, "text", recording)
        assert write_outputs(result, source, ["pacs", "stealth"], root) == []
    dicom = root / "dicom"
    return SimpleNamespace(
        result=result, source=source, root=root, dicom=dicom, pacs=dicom / "pacs", lettering=lettering
    )
