"""Sends a message through apprise. Its own errors and logs can quote the address, so none of them is passed on."""

import logging
from dataclasses import dataclass
from typing import Any

from consult_node.config.notifications import Recipient
from consult_node.notify.messages import Message
from pipeline.findings import UsageError

SENDER = "consult-node"


@dataclass(frozen=True, repr=False)
class Channel:
    """The way to one recipient. `kind` is apprise's name for the service."""

    kind: str
    _apprise: Any

    def send(self, message: Message) -> bool:
        """Send a message, and return whether the service has accepted it."""
        body, title = f"{message.text}\n\n{message.link}", f"{SENDER}: {message.title}"
        return bool(self._apprise.notify(body, title, body_format="text"))


def open_channel(recipient: Recipient) -> Channel:
    """Return the way to a recipient, without connecting. Raises `UsageError` if its address cannot be used."""
    import apprise
    from apprise.plugins.email import NotifyEmail

    logging.getLogger("apprise").disabled = True
    asset = apprise.AppriseAsset(app_id=SENDER, app_desc=SENDER, app_url="", image_url_mask="", image_url_logo="")
    service, what = (
        apprise.Apprise.instantiate(recipient.url.reveal(), asset),
        f"The url of notification {recipient.name!r}",
    )
    if service is None:
        raise UsageError(
            f"{what} is not one that apprise knows, such as mailtos://… for mail or jsons://… for a webhook."
        )
    if isinstance(service, NotifyEmail) and not service.targets:
        raise UsageError(f"{what} has no recipient. Give a mail address after to=.")
    if len(service) > 1:  # if one of them failed, the others would get the message again at every attempt
        raise UsageError(f"{what} has several recipients. Give each a table of its own, or for mail use cc=.")
    return Channel(str(service.service_name), apprise.Apprise(service, asset))
