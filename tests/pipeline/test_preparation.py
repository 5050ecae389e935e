"""The cache keys change with every source file that can change what is cached."""

from pathlib import Path

import grimp
import pytest

import pipeline
from pipeline.preparation import ANATOMY_SOURCES, PREPARATION_SOURCES

PACKAGE = Path(pipeline.__file__).parent


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("pipeline", cache_dir=None)


def modules_matching(patterns):
    paths = (path.relative_to(PACKAGE.parent) for pattern in patterns for path in PACKAGE.glob(pattern))
    return {".".join(path.with_suffix("").parts).removesuffix(".__init__") for path in paths}


def with_imports(graph, modules):
    return set(modules).union(*map(graph.find_upstream_modules, modules))


@pytest.mark.parametrize("pattern", sorted({*ANATOMY_SOURCES, *PREPARATION_SOURCES}))
def test_each_pattern_matches_a_file(pattern):
    assert modules_matching([pattern])


def test_the_anatomy_key_covers_all_that_t1_processing_imports(graph):
    assert with_imports(graph, ["pipeline.anatomy.t1_processing"]) - modules_matching(ANATOMY_SOURCES) == set()


def test_the_preparation_key_covers_all_that_preparing_imports(graph):
    # Tracking is imported for the methods of a finished `Preparation`, whose results are keyed by every source file.
    imported = graph.find_modules_directly_imported_by("pipeline.preparation")
    used = with_imports(graph, [module for module in imported if not module.startswith("pipeline.tracking.")])
    assert "pipeline.preprocessing.denoise" in used
    assert {"pipeline.preparation", *used} - modules_matching(PREPARATION_SOURCES) == set()
