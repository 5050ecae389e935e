"""Brings outstanding deliveries into line with the configuration that the node starts with."""

from contextlib import suppress

from consult_node.config.model import Config, Destination
from consult_node.delivery.planning.recalls import replan_renamed
from consult_node.delivery.rule import apply_rule
from consult_node.delivery.sending import folder
from consult_node.delivery.sending.attempt import place_of
from consult_node.store.ledger import Ledger, copies, deliveries, folders


def adopt_configuration(config: Config, ledger: Ledger) -> None:
    """Follow renamed destinations, apply the rule to every outstanding delivery, and cancel all back-off."""
    with ledger.write() as db:
        for destination in config.destinations:
            was_sent_to = copies.locate(db, place_of(destination))
            if was_sent_to and destination.folder and destination.folder not in folders.in_use(db):
                folders.note_use(db, destination.folder, destination.folder.parents[-1])
        replan_renamed(db, config)
        apply_rule(db, config, deliveries.owed(db))
        deliveries.cancel_back_off(db)  # a restart often follows a repair


def note_folder_in_use(ledger: Ledger, destination: Destination) -> None:
    """Count a destination's folder as in use if it is there now, so that its first delivery already notices a loss."""
    if path := destination.folder:
        with suppress(folder.FolderGone):
            with ledger.read() as db:
                in_use = folders.in_use(db)
            folder.check_present(path, in_use)
            if path.is_dir():
                mounted_at = folder.mount_point_of(path)
                with ledger.write() as db:
                    folders.note_use(db, path, mounted_at)
