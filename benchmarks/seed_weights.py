"""Makes the shipped weights of the seed network: `python -m benchmarks.seed_weights`.

The heads are simulated from the ICBM template alone, and their labels come from tracking, as in `consult-node train`.
"""

from dataclasses import replace

import numpy as np

from pipeline.optic_radiation.seed_network.labels import Example, example_of
from pipeline.optic_radiation.seed_network.plausibility import Implausible
from pipeline.optic_radiation.seed_network.training import mean_dice, train_network
from pipeline.optic_radiation.seed_network.weights import SHIPPED, save_weights
from pipeline.side import Side
from pipeline.simulation import Head, Protocol, Simulation, simulate
from tests.support.known import known_preparation

HEADS = range(1000, 1008)  # random seeds, which no validation study uses
STEPS = 1200
PROTOCOLS = (
    Protocol.single_shell(16),
    Protocol.single_shell(30),
    replace(Protocol.single_shell(20), voxel_mm=2.5),
    Protocol(((1000, 12), (2500, 24))),
)
SLAB_MM = (-30.0, 8.0)  # from under the chiasm to the ventricles, which give the response of CSF


def varied_study(seed: int) -> Simulation:
    """Return a simulated study with its chiasm and LGNs moved, so that the tract is not where the template has it."""
    random = np.random.default_rng(seed)
    chiasm, left, right = (tuple(random.uniform(-max_mm, max_mm, 3)) for max_mm in (2.0, 1.5, 1.5))
    head = Head.varied(seed, *random.uniform(22, 32, 2))
    head = replace(head, chiasm_shift_mm=chiasm, left_lgn_shift_mm=left, right_lgn_shift_mm=right)
    protocol = replace(PROTOCOLS[seed % len(PROTOCOLS)], slab_mm=SLAB_MM, snr=random.uniform(15, 35))
    return simulate(head, protocol, seed=seed)


def simulated_examples() -> list[Example]:
    """Return a training example for each simulated hemisphere whose tracked label is plausible."""
    examples = []
    for seed in HEADS:
        preparation = known_preparation(varied_study(seed))
        for side in Side:
            try:
                examples.append(example_of(preparation, side))
            except Implausible as cause:
                print(f"Head {seed}, {side}: left out, because {cause}")
    return examples


def main() -> None:
    """Train the network, and overwrite the shipped weights."""
    examples = simulated_examples()
    network = train_network(examples, STEPS)
    save_weights(network, SHIPPED, f"{len(examples)} simulated hemispheres, model-labelled by tracking")
    print(f"Wrote {SHIPPED.name}. Dice with its {len(examples)} training labels: {mean_dice(network, examples):.2f}")


if __name__ == "__main__":
    main()
