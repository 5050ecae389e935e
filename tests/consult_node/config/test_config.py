import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consult_node.config.file import known_keys, load_config
from pipeline.findings import UsageError
from pipeline.options import Options
from tests.consult_node.rig.nodes import ROOT

PAGE = (ROOT / "docs" / "configuration.md").read_text()
EXAMPLE = re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]
PEER = '[[destination]]\nname = "a"\nae_title = "A"\nhost = "127.0.0.1"\nport = 104\n'


def load(folder, content):
    (folder / "node.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(folder / "node.toml")


def documented_defaults():
    for table, section in re.findall(r"^## `\[+([\w.]+)]+`\n(.*?)(?=^## |\Z)", PAGE, re.DOTALL | re.MULTILINE):
        for key, cell in re.findall(r"^\| `(\w+)` \| (.*?) \|", section, re.MULTILINE):
            yield f"{table}.{key}", tomllib.loads(f"value = {cell[1:-1]}")["value"] if cell[0] == "`" else cell


def test_the_manual_has_every_key_with_its_default():
    def shown(field):
        if field.is_required():
            return "required"
        value = field.get_default(call_default_factory=True)
        return {tuple: list, type(Path()): str, type(None): lambda _: "none"}.get(type(value), lambda same: same)(value)

    assert dict(documented_defaults()) == {key: shown(field) for key, field in known_keys()}


def test_paths_start_at_the_files_folder_and_the_defaults_are_the_pipelines(tmp_path):
    assert load(tmp_path, "").storage.path == tmp_path / "var"
    assert load(tmp_path, "").analysis.options_for("MR1") == Options()
    assert load(tmp_path, EXAMPLE).destinations[1].folder == tmp_path / "export"


def test_every_choice_reaches_the_options(tmp_path):
    weights, recipe = tmp_path / "site.pt", tmp_path / "own.toml"
    weights.touch()
    recipe.touch()
    analysis = load(
        tmp_path,
        '[analysis]\nmethod = "thalamic"\nmethod_by_caller = { LAB = "contrack" }\nsecond_opinion = "contrack"\n'
        'pathways = ["olfactory", "own.toml"]\nleast_margin_mm = 4\nseed_weights = "site.pt"\ncontrack_paths = 9',
    ).analysis
    chosen = {
        "pathways": ("olfactory", str(recipe)),
        "least_margin_mm": 4,
        "seed_weights": weights,
        "contrack_paths": 9,
    }
    assert analysis.options_for("MR1") == Options(method="thalamic", second_opinion="contrack", **chosen)
    assert analysis.options_for("LAB") == Options(method="contrack", **chosen)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_as_people_save_it_is_the_same_file(tmp_path, encoding, line_end):
    saved = f"# Universitätsklinik\n{EXAMPLE}".replace("\n", line_end).encode(encoding)
    assert load(tmp_path, saved).model_dump() == load(tmp_path, EXAMPLE).model_dump()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            "[listener]\nquiet_second = 1",
            "listener.quiet_second is not a known key (did you mean listener.quiet_seconds?)",
        ),
        (PEER + 'colour = "red"', "destination[1].colour is not a known key"),
        ("[listener]\nport = 70000", "listener.port"),
        ("[listener]\nport = true", "listener.port should be a number"),
        ("[listener]\nquiet_seconds = nan", "listener.quiet_seconds"),
        ("[listener]\nquiet_seconds = 9\ngive_up_seconds = 5", "give_up_seconds"),
        ('[listener]\nae_title = "SEVENTEEN_LETTERS"', "listener.ae_title should be an AE title"),
        ('[listener]\nhost = "pacs:104"', "without a port"),
        ('[listener]\nallowed_callers = "MR1"', "should be a list"),
        ('[listener]\nallowed_addresses = ["scanner"]', "listener.allowed_addresses[1]"),
        ('[listener.tls]\ncertificate = "a.pem"\nkey = "a.key"', "a.pem, which is not a file"),
        ("[listener]\nae_title = “CONSULT”", "straight quotes"),
        ('[storage]\npath = "C:\\Users\\var"', "single quotes"),
        ('[storage]\npath = "D:\\temp"', "single quotes"),
        ('[storage]\npath = "~nobody-here/var"', "storage.path"),
        ('[storage]\npath = "größe"'.encode("cp1252"), "save the file as UTF-8"),
        ('[analysis]\nmethod = "magic"', "analysis.method should be one of consult"),
        ('[destination]\nname = "a"', "[[destination]]"),
        ('[[destination]]\nname = "a"\nhost = "h"', "lacks ae_title, port"),
        (PEER + 'folder = "export"', "has a folder, so it cannot have ae_title"),
        (PEER + 'profile = "stelth"', "no profile 'stelth'"),
        (PEER + PEER, "two destinations have the name 'a'"),
        (PEER + 'commitment = true\n[listener]\nallowed_callers = ["MR1"]', "allowed_callers must hold 'A'"),
    ],
)
def test_a_fault_gets_a_sentence_that_names_it(tmp_path, content, words):
    with pytest.raises(UsageError, match=re.escape(words)):
        load(tmp_path, content)


@given(st.integers(0, len(EXAMPLE)), st.binary(max_size=3), st.integers(0, 9))
def test_a_garbled_file_is_read_or_explained(tmp_path_factory, place, noise, lost):
    folder, content = tmp_path_factory.mktemp("garbled"), EXAMPLE.encode()
    try:
        assert load(folder, content[:place] + noise + content[place + lost :]).storage.path.is_absolute()
    except UsageError as error:
        assert "node.toml" in str(error) or "profile" in str(error)
