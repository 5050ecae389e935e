import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.reconst.dti import TensorModel

from pipeline.core.scans import shells_of
from pipeline.diffusion.csd import deconvolve
from pipeline.diffusion.sphere import harmonics, hemisphere, zonal_harmonics
from pipeline.diffusion.tensor import fit_tensors
from tests.support.mrtrix import degrees_between_peaks, dwi2fod_command, run_dwi2fod, white_matter_points
from tests.support.needs import tool


@pytest.fixture(params=["one real shell", "three simulated shells"])
def preparation(request):
    if request.param == "one real shell":
        return request.getfixturevalue("philips_run").preparation
    return request.getfixturevalue("short_and_long")[1]


def white_signal(preparation, count):
    points = white_matter_points(preparation.anatomy.tissues, 4 * count)
    return preparation.diffusion.sample(points[preparation.diffusion.covers(points)][:count])


def test_main_directions_agree_with_dwi2fod(preparation, tmp_path):
    tool("dwi2fod", "mrtrix3")
    given = (white_signal(preparation, 500), preparation.diffusion.bvals, preparation.diffusion.bvecs)
    theirs = run_dwi2fod(dwi2fod_command(*given, preparation.responses, tmp_path), tmp_path)
    ours = deconvolve(*given, preparation.responses).coefficients
    assert np.median(degrees_between_peaks(ours, theirs)) < 5


def test_a_mixture_of_tissues_is_taken_apart(short_and_long):
    _, preparation = short_and_long
    bvals, bvecs, responses = preparation.diffusion.bvals, preparation.diffusion.bvecs, preparation.responses
    shell, fibre = shells_of(bvals)[1], np.array([0.6, 0.0, 0.8])
    spread = (hemisphere(2000) @ fibre) ** 8  # the sharpest lobe of this order that is nowhere negative
    one_fibre = (zonal_harmonics(hemisphere(2000) @ bvecs.T) * responses.white[shell]).sum(axis=-1)
    white = spread @ one_fibre / spread.sum()
    signal = 0.5 * white + 0.3 * responses.grey[shell] + 0.2 * responses.csf[shell]
    fods = deconvolve(signal[None], bvals, bvecs, responses)
    assert [fods.white[0], fods.grey[0], fods.csf[0]] == pytest.approx([0.5, 0.3, 0.2], abs=0.03)
    amplitudes = harmonics(hemisphere(2000)) @ fods.coefficients[0]
    assert abs(hemisphere(2000)[amplitudes.argmax()] @ fibre) > np.cos(np.radians(5))
    assert amplitudes.min() > -0.05 * amplitudes.max()


def test_tensors_agree_with_dipy(philips_run):
    preparation = philips_run.preparation
    signal, bvals, bvecs = white_signal(preparation, 200), preparation.diffusion.bvals, preparation.diffusion.bvecs
    theirs = TensorModel(gradient_table(bvals, bvecs=bvecs)).fit(signal)
    assert np.median(np.abs(fit_tensors(signal, bvals, bvecs).fa - theirs.fa)) < 0.002
