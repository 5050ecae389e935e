import re
import ssl
import subprocess

import pytest

from consult_node.config import passwords
from consult_node.config.console import ConsoleSettings
from consult_node.config.file import load_config
from consult_node.console.access.sign_ins import FAILURES_COUNT_MINUTES, SignIns, TooManyFailures
from consult_node.console.application import ROUTERS
from consult_node.console.rendering import STATIC
from consult_node.operations.preflight import load_checked_config
from pipeline.findings import UsageError
from tests.consult_node.console.rig import ACCOUNTS, NAVIGATION, PASSWORD, served, sign_in, token_of
from tests.consult_node.rig.nodes import command, write_config
from tests.consult_node.rig.studies import TinyStudy
from tests.support.needs import tool

FILLED = {"{job}": "1", "{action}": "release", "{plane}": "axial"}
ROUTES = [
    (method, re.sub(r"{\w+}", lambda name: FILLED[name[0]], route.path))
    for router in ROUTERS
    for route in router.routes
    for method in route.methods
]
OTHERS = [("GET", "/api/v1/openapi.json"), ("POST", "/sign-out"), ("GET", "/absent"), ("GET", "/health/../metrics")]
OTHERS += [("GET", f"/static/{file.name}") for file in STATIC.iterdir()]


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    """Job 1 is held for review, and no test may release it."""
    with served(tmp_path_factory.mktemp("node"), NAVIGATION, console={"account": ACCOUNTS}) as running:
        running.finished(TinyStudy("review"), "review", navigation="held")
        before = running.actions.detail(1)
        yield running
        assert running.actions.detail(1) == before


@pytest.fixture
def browser(node):
    with node.client() as client:
        yield client


def test_no_route_but_health_and_sign_in_answers_without_an_account(browser):
    assert len(ROUTES) > 20
    for method, path in ROUTES + OTHERS:
        answer = browser.request(method, path)
        if path == "/health":
            assert answer.status_code == 200
        elif answer.status_code == 303:
            assert answer.headers["location"].startswith("/sign-in") and not answer.content
        else:
            assert answer.status_code == 401, path
    assert browser.get("/sign-in").status_code == 200


def test_a_viewing_account_sees_and_can_change_nothing(node, browser):
    sign_in(browser, "ward")
    page, token = browser.get("/jobs/1").text, token_of(browser, "/")
    assert "Doe, Jane" in page and "/jobs/1/release" not in page
    with node.client("ward") as script:
        assert script.get("/api/v1/jobs/1").json()["state"] == "review"
        for method, path in ROUTES:
            if method not in ("GET", "HEAD"):
                by_form = browser.request(method, path, data={"token": token}, headers={"x-csrf-token": token})
                for answer in (by_form, script.request(method, path)):
                    assert answer.status_code == 403 and "may only view" in answer.text, path
    assert node.actions.progress(1).job.decision is None


def test_a_change_needs_the_pages_token_and_our_own_origin(node, browser):
    sign_in(browser, "reviewer")
    token = token_of(browser, "/")
    for path in ("/jobs/1/release", "/jobs/1/purge", "/node", "/sign-out"):
        assert browser.post(path).status_code == 403
        assert browser.post(path, data={"token": "é" + token}).status_code == 403
        for foreign in ({"origin": "http://127.0.0.1:1"}, {"origin": "null"}, {"sec-fetch-site": "same-site"}):
            assert browser.post(path, data={"token": token}, headers=foreign).status_code == 403
    assert browser.post("/api/v1/jobs/1/release").status_code == 403
    assert browser.post("/api/v1/echo", headers={"x-csrf-token": token}).status_code == 200
    assert browser.post("/node", data={"token": token}, headers={"origin": node.url}).status_code == 200
    assert browser.post("/sign-in", data={"name": "ward", "password": PASSWORD}).status_code == 403


def test_without_accounts_other_sites_and_names_are_still_kept_out(tmp_path):
    with served(tmp_path, console={"host_names": ["Node.Test"]}) as node, node.client() as client:
        assert client.post("/api/v1/echo").status_code == 200
        assert client.post("/api/v1/echo", data={"any": "form"}).status_code == 415
        assert client.post("/api/v1/echo", headers={"sec-fetch-site": "cross-site"}).status_code == 403
        assert client.post("/node").status_code == 403
        assert client.get("/", headers={"x-forwarded-for": "127.0.0.9"}).status_code == 403
        names = {"localhost:1": 200, "[::1]": 200, "node.test": 200, "other.test": 400, "localhost.test": 400, "[": 400}
        assert {name: client.get("/", headers={"host": name}).status_code for name in names} == names


def test_signing_in_leads_only_to_our_pages_and_signing_out_ends_it(browser):
    for wanted, reached in {"/jobs/1": "/jobs/1", "//other.test": "/", "/\\other.test": "/"}.items():
        answer = sign_in(browser, " Reviewer", next=wanted)
        assert answer.headers["location"] == reached and "HttpOnly" in answer.headers["set-cookie"]
    copied = dict(browser.cookies)
    browser.post("/sign-out", data={"token": token_of(browser, "/")})
    browser.cookies = copied
    assert browser.get("/api/v1/jobs").status_code == 401


def test_every_answer_has_the_policy_and_is_not_kept(browser):
    for path in ("/sign-in", "/", "/api/v1/jobs", "/health"):
        headers = browser.get(path).headers
        assert "default-src 'none'" in headers["content-security-policy"] and headers["cache-control"] == "no-store"


def test_failures_by_form_and_by_script_share_one_limit(tmp_path, caplog):
    with served(tmp_path, console={"account": ACCOUNTS, "failed_sign_ins": 2}) as node, node.client() as client:
        assert sign_in(client, "ward", "wrong").status_code == 401
        assert client.get("/metrics", auth=("ward", "wrong")).status_code == 401
        assert sign_in(client, "ward").status_code == 429
        assert client.get("/metrics", auth=("ward", PASSWORD)).status_code == 429
        assert client.get("/metrics", headers={"authorization": "Basic !"}).status_code == 401
        assert sign_in(client, "typed in the wrong box").status_code == 401
        assert sign_in(client, "reviewer").status_code == 303
    assert [r.fields["account"] for r in caplog.records if r.message == "sign_in_failed"] == ["ward", "ward", None]


def test_sign_ins_and_lockouts_end_with_time():
    now = [0.0]
    sign_ins = SignIns(ConsoleSettings(account=ACCOUNTS, sign_in_minutes=10, failed_sign_ins=1), lambda: now[0])
    cookie = sign_ins.open(sign_ins.check("ward", PASSWORD, "here"))
    for name in "abcd":
        assert sign_ins.check(name, PASSWORD, "there") is None
    with pytest.raises(TooManyFailures):
        sign_ins.check("ward", PASSWORD, "there")
    now[0] = 60 * FAILURES_COUNT_MINUTES + 1
    assert sign_ins.check("ward", PASSWORD, "there") and sign_ins.find(cookie).name == "ward"
    now[0] = 601
    assert sign_ins.find(cookie) is None


@pytest.mark.parametrize(
    ("console", "named"),
    [
        ({"host": "0.0.0.0"}, r"console.account.*console.tls"),
        ({"host": "::", "account": ACCOUNTS}, "console.tls"),
        ({"host": "node.test", "tls": {"certificate": "node.toml", "key": "node.toml"}}, "console.account"),
        ({"tls_proxies": ["127.0.0.1"]}, "console.account"),
        ({"account": ACCOUNTS[:1] * 2}, "one name"),
        ({"account": [{"name": "a", "password_hash": "in the clear"}]}, "hash-password"),
    ],
)
def test_an_unguarded_console_is_no_valid_configuration(tmp_path, console, named):
    with pytest.raises(UsageError, match=named) as error:
        load_config(write_config(tmp_path, console=console))
    assert "in the clear" not in str(error.value)


def test_with_its_own_certificate_it_speaks_tls(tmp_path):
    request = "req -x509 -newkey ed25519 -nodes -days 2 -subj /CN=node -addext subjectAltName=IP:127.0.0.1"
    line = [tool("openssl", "openssl"), *request.split(), "-keyout", "key.pem", "-out", "node.pem"]
    subprocess.run(line, cwd=tmp_path, check=True, capture_output=True)
    with pytest.raises(UsageError, match="not a PEM certificate"):
        load_checked_config(write_config(tmp_path, console={"tls": {"certificate": "key.pem", "key": "key.pem"}}))
    console = {"account": ACCOUNTS, "tls": {"certificate": "node.pem", "key": "key.pem"}}
    trust = ssl.create_default_context(cafile=tmp_path / "node.pem")
    with served(tmp_path, console=console) as node, node.client(verify=trust) as client:
        assert node.url.startswith("https:") and "Secure" in sign_in(client, "ward").headers["set-cookie"]
        assert client.get("/").status_code == 200


@pytest.mark.parametrize(
    ("proxy", "scheme", "status"),
    [("127.0.0.1", "https", 200), ("127.0.0.1", "http", 403), ("127.0.0.2", "https", 403)],
)
def test_behind_a_proxy_only_its_tls_gets_in(tmp_path, proxy, scheme, status):
    with served(tmp_path, console={"account": ACCOUNTS, "tls_proxies": [proxy]}) as node, node.client("ward") as client:
        assert client.get("/", headers={"x-forwarded-proto": scheme}).status_code == status
        assert client.get("/health").status_code == 200


def test_the_command_prints_a_hash_of_that_password_alone():
    printed = command("hash-password", input=f"\ufeff{PASSWORD}\r\n").stdout.strip()
    assert passwords.matches(PASSWORD.replace("ä", "a\u0308"), printed) and not passwords.matches("other", printed)
    short = command("hash-password", input="short\n")
    assert (short.returncode, short.stdout) == (2, "") and "12 characters" in short.stderr
