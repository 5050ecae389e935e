"""Single sign-on through a real OpenID provider on loopback."""

import json
import logging
import re
import time
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
from playwright.sync_api import expect

from consult_node.cli.node.trials import try_provider
from consult_node.config.console import ConsoleSettings, SingleSignOnSettings
from consult_node.config.file import load_config
from consult_node.console.access.provider import SignInRefused
from consult_node.console.access.single_sign_on import PATIENCE_SECONDS, SingleSignOn, visitor_from
from consult_node.demo.loopback import HOST, free_port
from pipeline.findings import UsageError
from tests.consult_node.console.rig import ACCOUNTS, NAVIGATION, PASSWORD, chromium, served, sign_in
from tests.consult_node.rig import peers
from tests.consult_node.rig.nodes import ROOT, write_config
from tests.consult_node.rig.studies import TinyStudy
from tests.support.certificates import self_signed
from tests.support.needs import npm_package, tool

SECRET = "sword+fish%7:/="
PEOPLE = {"ada": ["staff", "neuroradiology"], "ben": ["staff", "ward"], "cy": ["staff"]}
SSO = {"client_id": "consult", "client_secret": SECRET, "scopes": ["profile", "groups"]}
SSO |= {"view_groups": ["ward"], "release_groups": ["neuroradiology"]}
ELSEWHERE = f"http://{HOST}:1"


def provider(port, **settings):
    script, settings = ROOT / "tests/support/openid_provider.mjs", json.dumps(settings | {"people": PEOPLE})
    return peers.server([tool("node", "nodejs"), script, npm_package("oidc-provider"), port, settings], port)


@pytest.fixture(scope="module")
def console_port():
    return free_port()


@pytest.fixture(scope="module")
def issuer(console_port):
    port, back = free_port(), {"redirect_uris": [f"http://{HOST}:{console_port}/sign-in/return"]}
    clients = [
        back | {"client_id": "consult", "client_secret": SECRET},
        back | {"client_id": "public", "token_endpoint_auth_method": "none"},
    ]
    with provider(port, clients=clients):
        yield f"http://localhost:{port}"


@pytest.fixture(scope="module")
def node(tmp_path_factory, issuer, console_port):
    console = {"port": console_port, "account": ACCOUNTS, "sso": SSO | {"issuer": issuer}}
    with served(tmp_path_factory.mktemp("sso"), NAVIGATION, console=console) as running:
        yield running


@pytest.fixture
def browser(node):
    with node.client() as client:
        yield client


def answer_for(browser, who, address="/sign-in/sso"):
    """Sign in at the provider, and return the parameters with which it sends the browser back."""
    form = browser.get(address, follow_redirects=True).url
    resume = browser.post(form, data={"who": who}).headers["location"]
    return dict(parse_qsl(urlsplit(browser.get(resume).headers["location"]).query))


def assert_refused(browser, answer, words):
    page = browser.get(f"/sign-in/return?{urlencode(answer)}")
    assert page.status_code == 403 and words in page.text
    assert browser.get("/api/v1/jobs").status_code == 401
    assert "prompt=login" in browser.get("/sign-in/sso").headers["location"]


def test_a_link_leads_through_the_provider_to_a_release_in_chromium(node):
    job = node.finished(TinyStudy("review"), "review", navigation="held")
    expect.set_options(timeout=1000 * peers.PATIENCE_SECONDS)

    def through_provider(who):
        page.get_by_role("link", name="Sign in with your hospital account").click()
        page.get_by_label("Staff name").fill(who)
        page.keyboard.press("Enter")

    with chromium() as opened:
        page = opened.new_page()
        page.set_default_timeout(1000 * peers.PATIENCE_SECONDS)
        page.goto(f"{node.url}/jobs/{job}/release".replace(HOST, "localhost"))  # not the name that is returned to
        through_provider("ada")
        page.get_by_role("button", name="Release").click()
        expect(page.locator("#standing")).to_contain_text("Released by sso:ada")

        page.get_by_role("button", name="Sign out").click()
        through_provider("cy")  # the provider asks again, though it still has a session for ada
        expect(page.get_by_role("alert").last).to_contain_text("cy is in no group")
        page.get_by_label("Name").fill("ward")
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        expect(page.locator(".account")).to_contain_text("ward (view only)")
    assert [entry.actor for entry in node.actions.audit_trail() if entry.event == "released"] == ["sso:ada"]


def test_a_viewer_is_signed_in_once_and_may_not_act(browser, caplog):
    caplog.set_level(logging.INFO, "consult_node")
    answer = answer_for(browser, "ben", "/sign-in/sso?next=//elsewhere.example")
    assert browser.get("/sign-in/return", params=answer).headers["location"] == "/"
    assert "sso:ben</bdi> (view only)" in browser.get("/").text
    assert browser.get("/jobs/1/release").status_code == 403
    assert browser.get("/sign-in/return", params=answer).status_code == 403
    logged = str([record.fields for record in caplog.records if record.name == "consult_node"])
    assert "sso:ben" in logged and SECRET not in logged and answer["code"] not in logged


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        ({"claims": {"iss": ELSEWHERE}}, "right issuer"),
        ({"claims": {"aud": "public"}}, "right audience"),
        ({"claims": {"aud": "public", "azp": "consult"}}, "right audience"),
        ({"claims": {"aud": ["consult", "public"], "azp": "public"}}, "right audience"),
        ({"claims": {"exp": int(time.time()) - 120}}, "has expired"),
        ({"claims": {"exp": None}}, "right exp"),
        ({"claims": {"nonce": "another"}}, "right nonce"),
        ({"claims": {"nonce": None}}, "right nonce"),
        ({"claims": {"sub": "ben"}}, "different people"),
        ({"foreignKey": True}, "published keys"),
        ({"header": {"alg": "none"}}, "published keys"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_token_is_refused(browser, issuer, spoil, words):
    browser.post(f"{issuer}/spoil", json=spoil)
    assert_refused(browser, answer_for(browser, "ada"), words)


def test_groups_in_the_token_itself_are_used(browser, issuer):
    browser.post(f"{issuer}/spoil", json={"claims": {"groups": ["ward"], "preferred_username": "<b>Ada"}})
    browser.get("/sign-in/return", params=answer_for(browser, "ada"))
    assert "sso:&lt;b&gt;Ada</bdi> (view only)" in browser.get("/").text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"state": "another"}, "not begun in this browser"),
        ({"iss": ELSEWHERE}, "another issuer"),
        ({"code": "another"}, "did not accept"),
        ({"code": "", "error": "access_denied"}, "did not sign you in (access_denied)"),
    ],
)
def test_a_wrong_answer_is_refused(browser, change, words):
    assert_refused(browser, answer_for(browser, "ada") | change, words)


def test_an_answer_is_of_no_use_in_another_browser(node, browser):
    with node.client() as other:
        assert_refused(other, answer_for(browser, "ada"), "not begun in this browser")
    with node.client() as first, node.client() as other:  # PKCE ties the code to the first browser's sign-in
        assert_refused(other, answer_for(other, "ben") | {"code": answer_for(first, "ada")["code"]}, "did not accept")


@pytest.mark.parametrize(
    ("change", "seconds", "outcome"),
    [
        ({"client_id": "public", "client_secret": None}, 0, "sso:ada"),
        ({"client_secret": "wrong"}, 0, "client_id and client_secret"),
        ({}, PATIENCE_SECONDS, "taken too long"),
    ],
)
def test_kinds_of_client_and_a_slow_person(node, issuer, browser, change, seconds, outcome):
    settings, clock = SingleSignOnSettings(issuer=issuer, **SSO | change), iter([0, seconds]).__next__
    single_sign_on = SingleSignOn(settings, f"{node.url}/sign-in/return", clock)
    answer = answer_for(browser, "ada", single_sign_on.begin("cookie", "/", False))
    try:
        assert single_sign_on.finish("cookie", answer)[0].name == outcome
    except SignInRefused as refusal:
        assert outcome in str(refusal)


def test_a_provider_with_tls_that_wants_the_secret_in_the_form(tmp_path, browser):
    port, identity, method = free_port(), self_signed(tmp_path, "provider"), "client_secret_post"
    client = {"client_id": "consult", "client_secret": SECRET, "token_endpoint_auth_method": method}
    client["redirect_uris"], sso = [ELSEWHERE], SSO | {"issuer": f"https://{HOST}:{port}"}
    with provider(port, clients=[client], tls=list(map(str, identity)), more={"clientAuthMethods": [method]}):
        with pytest.raises(SignInRefused, match="No trusted TLS connection"):
            SingleSignOn(SingleSignOnSettings(**sso), ELSEWHERE).begin("cookie", "/", False)
        trusting = SingleSignOn(SingleSignOnSettings(authority=identity[1], **sso), ELSEWHERE)
        answer = answer_for(browser, "ada", trusting.begin("cookie", "/", False))
        assert trusting.finish("cookie", answer)[0].may_act


def test_check_asks_the_provider_for_its_name(issuer, capsys):
    assert try_provider(ConsoleSettings(sso=SSO | {"issuer": issuer})) == []
    assert try_provider(ConsoleSettings(sso=SSO | {"issuer": issuer.replace("localhost", HOST)}))
    assert f"The provider calls itself '{issuer}'" in capsys.readouterr().out


@pytest.mark.parametrize("accounts", [ACCOUNTS, []])
def test_while_the_provider_is_down_only_local_accounts_get_in(tmp_path, accounts):
    console = {"account": accounts, "sso": SSO | {"issuer": f"http://{HOST}:{free_port()}"}}
    with served(tmp_path, console=console) as node, node.client() as browser:
        page = browser.get("/sign-in/sso")
        assert page.status_code == 502 and "The provider does not answer." in page.text
        assert browser.get("/").status_code == 303 and ("password" in page.text.partition("<main")[2]) == bool(accounts)
        assert browser.get("/api/v1/jobs", auth=("ward", PASSWORD)).status_code == (200 if accounts else 401)
        assert not accounts or sign_in(browser, "ward").status_code == 303


@pytest.mark.parametrize(
    ("claims", "outcome"),
    [
        ({"realm": {"roles": ["ward", "neuroradiology"]}}, "release"),
        ({"realm.roles": "ward"}, "view"),
        ({"realm.roles": "reward"}, "in no group"),
        ({"realm": {"roles": {"ward": False}}}, "lists no groups"),
        ({"realm.roles": "ward", "preferred_username": "a\nb"}, "gives no name"),
    ],
)
def test_roles_from_claims(claims, outcome):
    settings = SingleSignOnSettings(issuer=ELSEWHERE, groups_claim="realm.roles", **SSO)
    try:
        assert visitor_from({"preferred_username": "ada"} | claims, settings).role == outcome
    except SignInRefused as refusal:
        assert outcome in str(refusal)


@pytest.mark.parametrize(
    ("console", "words"),
    [
        ({"sso": SSO | {"issuer": "http://login.example.org"}}, "console.sso.issuer should be"),
        ({"sso": {"issuer": ELSEWHERE, "client_id": "a"}}, "needs view_groups or release_groups"),
        ({"sso": SSO | {"issuer": ELSEWHERE}, "tls_proxies": [HOST]}, "needs console.public_url"),
        ({"public_url": "https://example.org/consult"}, "without a path"),
    ],
)
def test_a_wrong_table_is_explained(tmp_path, console, words):
    with pytest.raises(UsageError, match=re.escape(words)):
        load_config(write_config(tmp_path, console=console))
