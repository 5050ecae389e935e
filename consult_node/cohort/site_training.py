"""Trains the seed network on a cohort. A study that gives no label is left out, and the reason is given."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from consult_node.cohort.members import Member
from consult_node.job import read_study
from pipeline.findings import Refusal, UsageError, refused
from pipeline.optic_radiation.seed_network.labels import Example, example_of
from pipeline.optic_radiation.seed_network.plausibility import Implausible
from pipeline.optic_radiation.seed_network.training import mean_dice, train_network
from pipeline.optic_radiation.seed_network.weights import load_weights, save_weights
from pipeline.preparation import prepare
from pipeline.runtime.progress import Progress
from pipeline.side import Side

# One person in this many is kept out of training, to evaluate the weights.
HELD_OUT_EVERY = 5


def train_on(members: Sequence[Member], out: Path, steps: int, from_scratch: bool, progress: Progress) -> list[str]:
    """Train the network, write its weights to `out`, and return remarks for the user.

    Raises `Refusal` if no study gives a label.
    """
    by_person: dict[str, list[Example]] = {}
    remarks = []
    for number, member in enumerate(members, 1):
        progress(f"labelling study {number} of {len(members)}")
        examples, causes = _examples(member)
        by_person.setdefault(member.person, []).extend(examples)
        remarks += [f"{member.name}: {cause}" for cause in causes]
    training, held_out = _split(by_person)
    if not training:
        raise Refusal(refused("no_labels", "\n".join(["No study gave a label to train on.", *remarks])))

    progress("training")
    shipped = load_weights()
    network = train_network(training, steps, None if from_scratch else shipped)
    save_weights(network, out, f"{len(training)} hemispheres of a site's studies, model-labelled by tracking")
    scored = held_out or training
    which = "held out" if held_out else f"trained on (none is held out from under {HELD_OUT_EVERY} people)"
    return [
        *remarks,
        f"Trained on {len(training)} hemispheres, model-labelled by tracking from the chiasm.",
        f"Dice with the labels of the {len(scored)} hemispheres {which}: {mean_dice(load_weights(out), scored):.2f}. "
        f"The shipped weights give {mean_dice(shipped, scored):.2f}.",
    ]


def _examples(member: Member) -> tuple[list[Example], list[str]]:
    examples, causes = [], []
    try:
        with TemporaryDirectory() as workdir:
            scans, *_ = read_study(member.request(Path(workdir)), Path(workdir))
        preparation = prepare(scans, lambda step: None)
        for side in Side:
            try:
                examples.append(example_of(preparation, side))
            except Implausible as cause:
                causes.append(f"the {side} side was left out, because {cause}.")
    except (Refusal, UsageError) as cause:
        causes.append(f"left out. {cause}")
    except Exception as fault:  # hours of labelling must not be lost to one study
        causes.append(f"left out after an internal fault ({type(fault).__name__}). `run` on it shows more.")
    return examples, causes


def _split(by_person: Mapping[str, list[Example]]) -> tuple[list[Example], list[Example]]:
    training: list[Example] = []
    held_out: list[Example] = []
    for number, examples in enumerate(filter(None, by_person.values()), 1):
        (training if number % HELD_OUT_EVERY else held_out).extend(examples)
    return training, held_out
