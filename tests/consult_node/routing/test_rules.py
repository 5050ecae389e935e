import json
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from consult_node.cli import _application
from consult_node.config.file import load_config
from consult_node.config.model import Config
from consult_node.config.rules import RoutingRule, check_rules
from consult_node.operations.preflight import load_checked_config
from consult_node.routing.choice import routing_for
from dicom_profiles.intake import Header, Origin
from pipeline.findings import UsageError
from tests.consult_node.rig.nodes import ROOT, write_config
from tests.consult_node.rig.studies import TinyStudy, changed, write

PAGE = (ROOT / "docs" / "routing.md").read_text()
RULES = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])["rule"]
FOLDERS = [{"name": name, "folder": name} for name in ("pacs", "theatre", "research")]


def config_file(folder, rules):
    path = write_config(folder, *FOLDERS)
    tables = ("[[rule]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in one.items()) for one in rules)
    path.write_text(path.read_text() + "".join(tables))
    return path


@pytest.mark.parametrize(
    ("condition", "pattern", "value", "matches"),
    [
        ("description", "*skull base*", "MRI^SKULL  BASE", True),
        ("description", "skull", "skull base", False),
        ("description", "[a-z]*", "brain", False),
        ("description", "[trial] *", "[TRIAL] 7", True),
        ("description", "Scha\u0308del", "SCHÄDEL", True),
        ("description", "*a" * 30 + "b", "a" * 256, False),
        ("station", ["CT*", "MR?"], "MR2", True),
        ("station", "?*", "", False),
        ("station", "", "", True),
        ("referring_physician", "Okafor, Ada", "OKAFOR^ADA^^^", True),
        ("referring_physician", "山田*", "Yamada^Tarou=山田^太郎", True),
        ("referring_physician", "", "Okafor^Ada=", False),
    ],
)
def test_patterns(condition, pattern, value, matches):
    assert RoutingRule(name="a", **{condition: pattern}).unmet({condition: value}) == ([] if matches else [condition])


@given(*[st.text("ab*?", max_size=4)] * 2, st.lists(st.text("ab", max_size=5), max_size=20))
def test_a_rule_is_called_hidden_only_if_it_is(wide, narrow, values):
    rules = [RoutingRule(name="wide", station=wide), RoutingRule(name="narrow", station=narrow)]
    try:
        check_rules(rules, ())
    except ValueError:
        for value in (*values, *(narrow.replace("*", run).replace("?", "b") for run in ("", "a", "bb"))):
            assert rules[1].unmet({"station": value}) or not rules[0].unmet({"station": value})
    else:
        assert wide not in (narrow, "*")


def test_the_first_rule_decides_and_leaves_the_rest_to_the_analysis_table():
    analysis = {"method_by_caller": {"LAB1": "thalamic", "MR2": "thalamic"}, "second_opinion": "contrack"}
    config = Config.model_validate({"rule": RULES, "destination": FOLDERS, "analysis": analysis})
    origin = Origin("MR", "Pituitary", "Okafor^Ada")
    lab, clinic = (routing_for(config, sender, origin).options for sender in ("LAB1", "MR2"))
    assert (lab.method, lab.second_opinion, lab.pathways) == ("contrack", None, ("optic-radiation",))
    assert (clinic.method, clinic.second_opinion, clinic.pathways[1]) == ("thalamic", "contrack", "optic-nerve")
    assert routing_for(config, "MR2", origin._replace(referring_physician="Lind")).rule.name == "all others"


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ([{"name": "a", "destinations": ["pax"]}], "'pax', and no destination has that name"),
        ([{"name": "a", "method": "magic"}], "rule[1].method should be one of"),
        ([{"name": "a", "sender": []}], "rule[1].sender needs a pattern"),
        ([{"name": "a", "pathways": []}], "rule[1].pathways"),
        ([{"name": "a", "descripton": "x"}], "did you mean rule.description"),
        ([{"name": "a", "sender": "A"}, {"name": "a", "sender": "B"}], "two rules have the name"),
        ([{"name": "a"}, {"name": "b", "sender": "B"}], "no study can meet the rule 'b'"),
        ([{"name": "a", "sender": "M*"}, {"name": "b", "sender": "MR1", "station": "X"}], "narrower rule first"),
    ],
)
def test_a_wrong_rule_is_explained(tmp_path, rules, words):
    with pytest.raises(UsageError, match=re.escape(words)):
        load_config(config_file(tmp_path, rules))


@pytest.mark.validate
def test_a_rules_pathways_are_checked_at_the_start(tmp_path):
    with pytest.raises(UsageError, match=r"the rule 'a' cannot be used.*optic-nerv"):
        load_checked_config(config_file(tmp_path, [{"name": "a", "pathways": ["optic-nerv"]}]))


def test_check_says_what_each_rule_chooses(tmp_path):
    said = CliRunner().invoke(_application(), ["check", "--config", str(config_file(tmp_path, RULES[:1]))]).stdout
    assert "Rule 'research': optic-radiation by contrack, to research\n" in said
    assert "Any other study: optic-radiation by consult, to pacs, theatre, research\n" in said


def test_inspect_says_which_rule_a_study_would_meet(tmp_path):
    study = TinyStudy("Pituitary")
    origin = {"StationName": "MRC40117", "ReferringPhysicianName": "Okafor^Ada"}
    write(changed(study.t1, StationName="OTHER") + changed(study.diffusion, **origin), tmp_path / "study")
    line = ["inspect", str(tmp_path / "study"), "--config", str(config_file(tmp_path, RULES))]

    def inspect(*more):
        return CliRunner().invoke(_application(), [*line, *more]).stdout

    manual = re.search(r"^    Routing compares.*?\n\n", PAGE, re.DOTALL | re.MULTILINE)[0]
    assert inspect("--sender", "MR1").endswith(re.sub("(?m)^    ", "", manual)[:-1])
    assert "'research' depends on the sender" in inspect()
    assert json.loads(inspect("--sender", "LAB2", "--json"))["routing"]["destinations"] == ["research"]


def test_a_header_stored_before_routing_is_read():
    header = Header("1", "2", "3", station_name="MR", referring_physician="Okafor")
    stored = json.loads(header.to_json())
    assert Header.from_json(json.dumps(stored)) == header
    assert Header.from_json(json.dumps(stored[: Header._fields.index("frames") + 2])) == Header("1", "2", "3")
