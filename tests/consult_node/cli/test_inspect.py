import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from dicom_profiles.synthetic import write_study
from tests.support.tiny_study import edit, tiny_diffusion, tiny_scans


def inspect(*arguments):
    command = [Path(sys.executable).with_name("consult-node"), "inspect", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_json_gives_roles_and_the_gradient_table(tmp_path):
    write_study(tiny_scans(), tmp_path, form="ge")
    done = inspect(tmp_path, "--json")
    study = json.loads(done.stdout)
    assert (done.returncode, study["accepted"], study["status"]) == (0, True, "ok")
    t1, diffusion = study["series"]
    assert (t1["role"], diffusion["role"], diffusion["phase_encoding"]) == ("t1", "diffusion", "A>P")
    assert diffusion["shells"] == [{"b": 0, "volumes": 1}, {"b": 1000, "volumes": 7}]
    np.testing.assert_allclose(diffusion["bvecs_ras"], tiny_scans().diffusion.bvecs, atol=1e-5)


def test_a_refusal_is_explained_and_header_text_stays_text(tmp_path):
    edit(write_study(tiny_scans(), tmp_path), SeriesDescription="[bold]\x1b[2J")
    done = inspect(tmp_path / "diffusion")
    assert (done.returncode, done.stderr) == (3, "")
    assert "[no_t1]" in done.stdout
    assert "[bold]?[2J" in done.stdout


def test_a_path_that_does_not_exist(tmp_path):
    done = inspect(tmp_path / "absent")
    assert (done.returncode, done.stderr.strip()) == (2, f"{tmp_path / 'absent'} does not exist.")


def test_it_says_what_is_left_to_the_run(tmp_path):
    write_study(tiny_scans(companions=(tiny_diffusion(2, [0]),)), tmp_path, form="philips")
    left = inspect(tmp_path).stdout.partition("These checks need the pixels, and are left to the run:")[2]
    assert "as bright as its b-value says" in left
    assert "whether series 3 is distorted like series 2" in left
