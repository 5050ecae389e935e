"""A node with its console on loopback, and visitors to it."""

import re
from contextlib import contextmanager
from urllib.parse import urlsplit

import httpx

from consult_node.config import passwords
from consult_node.config.file import load_config
from consult_node.console.server import running_console
from consult_node.node import running_node
from tests.consult_node.conftest import Running
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.nodes import write_config
from tests.consult_node.rig.peers import PATIENCE_SECONDS
from tests.support.needs import tool

PASSWORD = "a pässword for tests"
HASH = passwords.make_hash(PASSWORD, cost=(10, 1, 1))
ACCOUNTS = [
    {"name": "ward", "role": "view", "password_hash": HASH},
    {"name": "reviewer", "role": "release", "password_hash": HASH},
]
NAVIGATION = {"name": "navigation", "profile": "stealth", "folder": "navigation"}
CHROMIUM_FLAGS = ["--disable-quic", "--disable-background-networking"]
NO_WEBGL = ["--disable-gpu", "--disable-3d-apis"]
SOFTWARE_WEBGL = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-gpu-compositing"]


class Served(Running):
    @property
    def url(self):
        return self.actions.config.console.url.rstrip("/")

    def client(self, account=None, **options):
        """Return an HTTP client. With an account it sends the password each time, as a script does."""
        options = {"auth": account and (account, PASSWORD), "verify": False} | options
        return httpx.Client(base_url=self.url, trust_env=False, timeout=60, **options)

    def finished(self, study, state, **deliveries):
        self.push(study.instances)
        return self.reaches(study, state, **deliveries).job.id


@contextmanager
def served(folder, *destinations, job=stand_in.JOB, **tables):
    config_file = write_config(folder, *destinations, **tables)
    with running_node(load_config(config_file), job) as actions, running_console(actions):
        yield Served(actions, config_file)


def token_of(client, path):
    return re.search(r'name="token" value="(.+?)"', client.get(path).text)[1]


def sign_in(client, name, password=PASSWORD, **more):
    form = {"name": name, "password": password, "token": token_of(client, "/sign-in")}
    return client.post("/sign-in", data=form | more)


@contextmanager
def chromium(webgl=False):
    """Start a browser: without WebGL, as on a ward terminal, or with WebGL in software."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        flags = CHROMIUM_FLAGS + (SOFTWARE_WEBGL if webgl else NO_WEBGL)
        yield driver.chromium.launch(executable_path=tool("chromium", "chromium"), args=flags)


@contextmanager
def watched_page(browser, **options):
    """Open a page that fails the test on a script's fault, a breach of the policy, or a request to elsewhere."""
    opened, complaints = browser.new_page(**options), []
    opened.set_default_timeout(1000 * PATIENCE_SECONDS)
    opened.on("pageerror", lambda error: complaints.append(error.message))
    opened.on("console", lambda line: "Content Security Policy" in line.text and complaints.append(line.text))
    opened.on("request", lambda asked: urlsplit(asked.url).hostname != "127.0.0.1" and complaints.append(asked.url))
    yield opened
    opened.close()
    assert not complaints
