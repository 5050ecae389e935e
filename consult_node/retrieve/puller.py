"""Carries out one source's pulls. Each source has its own thread, so one that is down delays no other."""

from functools import partial

from consult_node.config.model import Config
from consult_node.config.peers import SourceSettings
from consult_node.network.scu import Unreachable
from consult_node.receive.spool import Spool
from consult_node.retrieve import outcomes
from consult_node.retrieve.archives import open_archive
from consult_node.retrieve.fetch import Fetch
from consult_node.retrieve.prior_t1 import PriorSearch
from consult_node.retrieve.receiving import Spooled, add_to_spool, caller_for
from consult_node.runtime import logs
from consult_node.runtime.peer_thread import PeerThread
from consult_node.store.ledger import Ledger, pulls, studies
from consult_node.store.ledger.pulls import Pull
from consult_node.store.storage import Storage
from dicom_profiles.intake.selection.samples import may_have_role
from pipeline.findings import Refusal

POLL_SECONDS = 0.25


class _Abandoned(Exception):
    """The node is stopping, or the study has been purged."""


class Puller(PeerThread):
    """The thread that fetches from one source."""

    def __init__(self, source: SourceSettings, config: Config, ledger: Ledger, storage: Storage, spool: Spool) -> None:
        self._source, self._own_title = source, config.listener.ae_title
        self._ledger, self._storage, self._spool = ledger, storage, spool
        super().__init__(f"puller {source.name}")

    def _run(self) -> None:
        while not self._stopping.wait(POLL_SECONDS):
            with logs.surviving("pull_fault", source=self._source.name):
                self.pull_due()

    def pull_due(self) -> None:
        """Attempt each pull that is due, and record the outcome."""
        with self._ledger.read() as db:
            due = pulls.due(db, self._source.name, outcomes.MAX_WAIT_SECONDS)
        for pull in due:
            try:
                self._attempt(pull)
            except _Abandoned:
                continue
            except Refusal as refusal:
                conclude = partial(outcomes.finish, refusal=refusal.findings[0])
            except Unreachable as error:
                conclude = partial(outcomes.try_again, source=self._source, problem=str(error))
            except Exception as error:
                logs.fault("pull_fault", error, source=self._source.name)
                conclude = partial(outcomes.try_again, source=self._source, problem=f"a fault ({logs.cause(error)})")
            else:
                conclude = partial(outcomes.finish)
            if self._stopping.is_set():  # the node itself may have cut the attempt off
                return
            with self._ledger.write() as db:
                if pulls.get(db, pull.id):
                    conclude(db, pull)

    def _attempt(self, pull: Pull) -> None:
        checkpoint = partial(self._checkpoint, pull)
        checkpoint()
        receive = partial(add_to_spool, self._spool, caller_for(self._source))
        with open_archive(self._source, self._own_title, receive) as archive:
            if not pull.is_for_prior_t1:
                holdings = Spooled(self._ledger, pull.study_uid)
                Fetch(archive, pull.study_uid, holdings, may_have_role, pull.progress, checkpoint).run()
                return
            with self._ledger.read() as db:
                study = studies.by_uid(db, pull.study_uid)
            if study:
                parts = (self._ledger, self._storage, self._spool)
                PriorSearch(archive, self._source, self._own_title, *parts, checkpoint).run(study)

    def _checkpoint(self, pull: Pull) -> None:
        if self._stopping.is_set():
            raise _Abandoned
        with self._ledger.write() as db:
            if not pulls.get(db, pull.id):
                raise _Abandoned
            pulls.save_progress(db, pull)
