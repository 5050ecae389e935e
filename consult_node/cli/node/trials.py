"""The parts of `check` that try the OpenID provider and the notifications. Each returns the names of what failed."""

from consult_node.config.console import ConsoleSettings
from consult_node.config.model import Config
from consult_node.notify.channel import open_channel
from consult_node.notify.messages import trial_message


def try_provider(console: ConsoleSettings) -> list[str]:
    """Ask the OpenID provider for its description, and print the outcome with the address to register there."""
    if not console.sso:
        return []
    from consult_node.console.access.provider import Provider, ProviderUnusable
    from consult_node.console.paths import SSO_RETURN

    what = f"Single sign-on ({console.sso.issuer}, redirect URI {console.link(SSO_RETURN)})"
    try:
        Provider(console.sso, console.link(SSO_RETURN)).metadata()
    except ProviderUnusable as error:
        print(f"{what}: FAILED. {error}")
        return ["the OpenID provider"]
    print(f"{what}: ok")
    return []


def try_notifications(config: Config, send: bool) -> list[str]:
    """Print a line for each notification. With `send`, send it a trial message first."""
    failed = []
    for recipient in config.recipients:
        channel, outcome = open_channel(recipient), "not tried; --notify sends a trial message"
        if send and channel.send(trial_message(config.console)):
            outcome = "ok"
        elif send:
            outcome = "FAILED, it does not answer or did not accept the message"
            failed.append(recipient.name)
        print(f"Notification {recipient.name} ({channel.kind}): {outcome}")
    return failed
