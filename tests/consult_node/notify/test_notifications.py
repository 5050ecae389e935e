"""Notifications, sent by apprise to a mail server and a webhook on loopback."""

import json
import logging
import re
import ssl
import threading
import time
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from typer.testing import CliRunner

from consult_node.cli import _application
from consult_node.config.file import load_config
from consult_node.config.notifications import Recipient
from consult_node.demo.loopback import HOST, free_port
from consult_node.notify import notifier
from consult_node.notify.channel import open_channel
from consult_node.notify.messages import Message
from consult_node.operations.preflight import load_checked_config
from pipeline.findings import UsageError
from tests.consult_node.console.rig import ACCOUNTS
from tests.consult_node.rig.nodes import write_config
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.stepped import GIVE_UP, PACS, STATION
from tests.consult_node.rig.studies import TinyStudy
from tests.support.certificates import self_signed

TOKEN = "swordfish7"
CONSOLE = {"public_url": "https://consult.example.org/"}


def study(script="ok"):
    return TinyStudy(script, name="Doeman^Jane", patient_id="ID4711", slices=3)


class Mailbox:
    def __init__(self):
        self.port, self.mails = free_port(), []
        self.url = f"mailto://{HOST}:{self.port}?smtp={HOST}&from=node@example.org&to=ward@example.org"

    def serve(self, stack, **options):
        server = Controller(self, hostname=HOST, port=self.port, server_hostname="mail", ready_timeout=60, **options)
        server.start()
        stack.callback(server.stop)
        return self

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@pytest.fixture
def mailbox(stack):
    return Mailbox().serve(stack)


class Webhook(ThreadingHTTPServer):
    """Keeps what it accepts. It answers with `status`, once `open` is set."""

    def __init__(self):
        super().__init__((HOST, 0), self.Handler)
        self.url, self.posts, self.attempts, self.status = (
            f"json://{HOST}:{self.server_port}/{TOKEN}?rto=99",
            [],
            0,
            200,
        )
        self.open = threading.Event()
        self.open.set()

    @property
    def titles(self):
        return [post["title"].removeprefix("consult-node: ") for post in self.posts]

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            hook, post = self.server, json.loads(self.rfile.read(int(self.headers["content-length"])))
            hook.attempts += 1
            hook.open.wait()
            hook.posts += [post] * (hook.status == 200)
            self.send_response(hook.status)
            self.end_headers()

        def log_message(self, *_):
            pass


@pytest.fixture
def hook(stack):
    server = stack.enter_context(Webhook())
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    stack.callback(server.shutdown)
    stack.callback(server.open.set)
    return server


class Telling:
    """Restarts a stepped node with these recipients, and runs its notifiers by hand."""

    def __init__(self, node, *recipients):
        self.node, self.recipients, self.now = node, recipients, time.time()
        self.restart()

    def restart(self):
        self.node.start(notification=self.recipients, console=CONSOLE)
        self.notifiers = notifier.notifiers_for(self.node.config, self.node.ledger, lambda: self.now)

    def __call__(self, after_minutes=0):
        self.now += 60 * after_minutes
        for one in self.notifiers:
            one.tell_due()


def test_a_running_node_mails_a_link_and_a_silent_webhook_delays_nothing(start_node, pacs, mailbox, hook, monkeypatch):
    monkeypatch.setattr(notifier, "POLL_SECONDS", 0.05)
    hook.open.clear()
    recipients = [{"name": "chat", "url": hook.url}, {"name": "ward", "url": mailbox.url}]
    theatre = {"name": "theatre", "profile": "stealth", "folder": "theatre"}
    node, held = start_node(pacs.destination(), theatre, notification=recipients, console=CONSOLE), study("review")
    node.push(held.instances)
    (mail,) = until(lambda: hook.attempts and mailbox.mails)
    assert (mail["to"], mail["subject"]) == ("ward@example.org", "consult-node: A result waits for release (job 1)")
    text = mail.get_body().get_content()
    assert "held for theatre" in text and "https://consult.example.org/jobs/1" in text
    assert not re.search(f"Doeman|Jane|ID4711|{held.uid}", f"{mail} {text}")
    node.actions.release(1, "ann")
    node.reaches(held, "review", pacs="delivered", theatre="delivered")
    assert not hook.posts and len(mailbox.mails) == 1
    hook.open.set()


def test_each_event_comes_once_over_restarts_and_names_no_patient(stepped, hook):
    node = stepped()
    tell = Telling(node, {"name": "chat", "url": hook.url})
    node.run(study().instances, study("review").instances, study().t1, seconds=GIVE_UP)
    node.job = lambda request, progress: None  # it leaves no result
    node.pacs.up = False
    node.run(study().instances)
    node.faults.clear()
    node.actions.reject(1, "ann", "Mrs Doeman moved")
    for _ in range(3):
        tell.restart()
        tell(after_minutes=20)
    tell(after_minutes=600)
    assert hook.titles == [
        "Delete a recalled result at nav (job 1)",
        "A result waits for release (job 2)",
        "A study was refused (job 3)",
        "An analysis failed (job 4)",
        "The destination pacs is down",
    ]
    links = [post["message"].rpartition("https://consult.example.org")[2] for post in hook.posts]
    assert links == ["/jobs/1", "/jobs/2", "/jobs/3", "/jobs/4", "/node"]
    assert "no_diffusion" in hook.posts[2]["message"] and "40 min" in hook.posts[4]["message"]
    assert not re.search("Doeman|Jane|ID4711", json.dumps(hook.posts)) and len(node.events("notified")) == 5


def test_a_failed_message_is_tried_again_unless_it_has_been_dealt_with(stepped, hook, mailbox, caplog):
    caplog.set_level(logging.INFO)
    node, hook.status = stepped(), 500
    tell = Telling(node, {"name": "chat", "url": hook.url}, {"name": "ward", "url": mailbox.url, "events": ["held"]})
    node.run(study("review").instances, study("review").instances, study("refused").instances)
    for minutes in (0, 0, 1):
        tell(minutes)
    assert hook.attempts == 2 and len(node.events("not_notified")) == 1
    node.actions.release(1, "ann")
    hook.status = 200
    tell.restart()
    tell()
    assert hook.titles == ["A result waits for release (job 2)", "A study was refused (job 3)"]
    assert len(mailbox.mails) == 2
    assert TOKEN not in f"{[vars(record) for record in caplog.records]} {node.actions.audit_trail()} {node.config}"


def test_a_new_recipient_hears_of_what_still_needs_someone_and_not_of_old_refusals(stepped, hook):
    node = stepped()
    node.run(study("refused").instances, study("review").instances)
    Telling(node, {"name": "chat", "url": hook.url})()
    assert hook.titles == ["A result waits for release (job 2)"]


def test_a_result_that_is_held_again_is_told_again_and_a_resend_is_not(stepped, hook):
    node, scans = stepped(PACS, STATION | {"hold": "always"}), study()
    tell, node.station.up = Telling(node, {"name": "chat", "url": hook.url}), False
    node.run(scans.instances)
    tell()
    node.actions.resend(1, "ann")
    tell()
    assert len(hook.posts) == 1
    node.actions.release(1, "ann")
    node.run(scans.reverse()[:-1], seconds=GIVE_UP)
    tell()
    assert hook.titles == ["A result waits for release (job 1)"] * 2


def test_a_short_outage_is_not_told_and_each_long_one_is(stepped, hook):
    node = stepped(PACS)
    tell = Telling(node, {"name": "chat", "url": hook.url, "down_minutes": 10})
    for job, (minutes, told) in enumerate([(9, 0), (9, 0), (11, 1), (11, 2)], 1):
        node.pacs.up = False
        node.run(study().instances)
        tell()
        node.actions.resend(job, "ann")
        tell()
        node.run()
        tell(minutes)
        node.pacs.up = True
        node.run()
        tell()
        assert len(hook.posts) == told


@pytest.mark.parametrize(
    ("url", "words"),
    [
        (f"pigeon://{TOKEN}@{HOST}", "not one that apprise knows"),
        (f"mailto://node:{TOKEN}@{HOST}?from=n@example.org&to=a@example.org,b@example.org", "several recipients"),
        (f"mailto://node:{TOKEN}@{HOST}?from=n@example.org&to=nobody", "no recipient"),
        ({"env": "NOT_SET"}, r"notification\[1].url cannot be read"),
    ],
)
def test_a_wrong_address_stops_the_start_and_is_not_shown(tmp_path, capfd, caplog, url, words):
    with pytest.raises(UsageError, match=words) as raised:
        load_checked_config(write_config(tmp_path, notification=[{"name": "ward", "url": url}]))
    assert TOKEN not in f"{raised.value} {capfd.readouterr()} {caplog.text}"


@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_mail_with_starttls_and_a_password_goes_only_to_a_trusted_server(tmp_path, stack, monkeypatch):
    box, (key, certificate) = Mailbox(), self_signed(tmp_path, "mail")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    guards = {"tls_context": context, "require_starttls": True, "auth_required": True}
    box.serve(stack, authenticator=lambda *given: AuthResult(success=given[-1].password == b"p@ss/"), **guards)
    recipient = Recipient(name="ward", url=box.url.replace("mailto://", "mailtos://node:p%40ss%2F@"))
    message = Message("", "A title", "A text", "A link")
    assert not open_channel(recipient).send(message)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert open_channel(recipient).send(message) and len(box.mails) == 1


def test_links_need_an_address_that_browsers_can_use(tmp_path):
    console, recipient = {"tls_proxies": [HOST], "account": ACCOUNTS}, {"name": "ward", "url": f"json://{HOST}"}
    with pytest.raises(UsageError, match=r"needs console\.public_url"):
        load_config(write_config(tmp_path, console=console, notification=[recipient]))


def test_check_sends_a_trial_only_when_asked(tmp_path, mailbox, hook):
    hook.status = 403
    recipients = [{"name": "ward", "url": mailbox.url}, {"name": "chat", "url": hook.url}]
    line = ["check", "--config", str(write_config(tmp_path, notification=recipients))]
    assert CliRunner().invoke(_application(), line).exit_code == 0 and not mailbox.mails
    done = CliRunner().invoke(_application(), [*line, "--notify"])
    assert "ward (E-Mail): ok" in done.output and "chat (JSON): FAILED" in done.output and TOKEN not in done.output
    assert done.exit_code != 0 and mailbox.mails[0]["subject"] == "consult-node: A trial message"
