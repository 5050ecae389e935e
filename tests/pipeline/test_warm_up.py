"""`benchmarks.latency` checks that a real study then compiles nothing. This notices a forgotten module."""

import subprocess
import sys

SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
import consult_node.job, pipeline.optic_radiation.methods.consult, pipeline.warm_up

pipeline.warm_up.compile_kernels()
for name, module in [item for item in sys.modules.items() if item[0].startswith("pipeline.")]:
    kernels = [one for one in vars(module).values() if isinstance(one, Dispatcher) and one.__module__ == name]
    if kernels:
        print(name, any(kernel.signatures for kernel in kernels))
"""


def test_each_module_with_kernels_that_the_default_analysis_imports_is_compiled():
    printed = subprocess.run([sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, text=True, check=True).stdout
    compiled = dict(line.split() for line in printed.splitlines())
    assert compiled["pipeline.tracking.kernel"] == "True"
    assert [name for name, done in compiled.items() if done == "False" and "tensor_paths" not in name] == []
