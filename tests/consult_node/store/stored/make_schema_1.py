"""Wrote schema-1.tar.xz. Run it from the top of a checkout of cf8cec8, with the archive to write as its argument.

The storage has one study for each patient ID below, and the folder destination `usb` beside it.
"""

import os
import sys
import tarfile
from copy import deepcopy
from pathlib import Path
from tempfile import TemporaryDirectory

from consult_node.config.file import load_config
from consult_node.node import running_node
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.nodes import Running, write_config
from tests.consult_node.rig.peers import Archive, until
from tests.consult_node.rig.studies import TinyStudy, write


def fill(node: Running) -> None:
    def run(patient_id: str, script: str = "ok", nav: str = "delivered") -> tuple[TinyStudy, int]:
        study = TinyStudy(script, patient_id=patient_id, slices=2, size=2)
        node.push(study.instances)
        write(study.instances, Path("sent", patient_id))
        return study, node.reaches(study, script, pacs="delivered", nav=nav, usb=nav).job.id

    def reject(job: int) -> None:
        node.actions.reject(job, "ann", "Too short")
        until(lambda: [one.state for one in node.actions.progress(job).deliveries].count("delivered") == 4)

    run("delivered")
    run("held", "review", nav="held")
    reject(run("rejected")[1])
    study, job = run("replaced")
    node.actions.retry(job, "ann")
    node.reaches(study, "ok", pacs="delivered", nav="delivered", usb="delivered")
    study, job = run("released", "review", nav="held")
    node.actions.release(job, "ann")
    node.reaches(study, "review", nav="delivered", usb="delivered")
    reject(job := run("purged")[1])
    node.actions.purge(job, "ann")
    study, _ = run("wrong")
    for image in (corrected := deepcopy(study.instances)):
        image.PatientID = "right"
    node.push(corrected)
    node.reaches(study, "refused", pacs="delivered")


def main(target: Path) -> None:
    pacs, station = Archive().start(), Archive().start()
    usb = {"name": "usb", "profile": "stealth", "folder": "usb"}
    with TemporaryDirectory() as folder:
        os.chdir(folder)
        config = write_config(Path(folder), pacs.destination(), station.destination("nav", profile="stealth"), usb)
        with running_node(load_config(config), stand_in.JOB) as actions:
            fill(Running(actions, config))
        with tarfile.open(target, "w:xz") as archive:
            for name in ("var", "usb", "sent/purged"):
                archive.add(name, filter=lambda member: member.replace(uid=0, gid=0, uname="", gname="", deep=False))
    pacs.stop()
    station.stop()


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
