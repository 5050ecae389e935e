import pytest
from pydantic import Field, ValidationError

from consult_node.config.secrets import Secret, check_secrets
from consult_node.config.values import Table
from pipeline.findings import UsageError

WORD = "swordfish-7"


class Peer(Table):
    token: Secret | None = None


class Site(Table):
    peers: tuple[Peer, ...] = Field(alias="peer")


def site(folder, token):
    return Site.model_validate({"peer": [{}, {"token": token}]}, context={"folder": folder})


@pytest.mark.parametrize("form", [WORD, {"file": "token.txt"}, {"env": "SITE_TOKEN"}])
def test_each_form_gives_the_secret_and_shows_it_nowhere(tmp_path, monkeypatch, form):
    monkeypatch.setenv("SITE_TOKEN", WORD)
    (tmp_path / "token.txt").write_text(f"{WORD}\r\n", encoding="utf-16")
    table = site(tmp_path, form)
    check_secrets(table)
    assert table.peers[1].token.reveal() == WORD
    assert table == site(tmp_path, form)
    assert WORD not in f"{table} {table!r} {table.peers[1].token} {table.model_dump()} {table.model_dump_json()}"


def test_a_renewed_file_is_read_again(tmp_path):
    secret = site(tmp_path, {"file": "token.txt"}).peers[1].token
    for text in ("first", "second"):
        (tmp_path / "token.txt").write_text(text)
        assert secret.reveal() == text


@pytest.mark.parametrize("form", ["", 7, [WORD], f"{WORD}\n", {"text": WORD}, {"env": WORD}, {"env": "A", "file": "a"}])
def test_a_wrong_form_is_explained_without_its_value(tmp_path, form):
    with pytest.raises(ValidationError, match="should be a text in quotes") as raised:
        site(tmp_path, form)
    assert WORD not in str(raised.value)


@pytest.mark.parametrize(
    ("form", "words"),
    [({"file": "absent"}, "absent cannot be read"), ({"file": "two"}, "one line"), ({"env": "NOT_SET"}, "NOT_SET")],
)
def test_a_secret_that_cannot_be_read_is_named_by_its_key(tmp_path, form, words):
    (tmp_path / "two").write_text(f"{WORD}\n{WORD}\n")
    with pytest.raises(UsageError, match=rf"peer\[2]\.token cannot be read.*{words}") as raised:
        check_secrets(site(tmp_path, form))
    assert WORD not in str(raised.value)
