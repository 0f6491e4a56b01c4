"""From a request to a job: read it, store its input durably, and only then commit its row."""

import hashlib
import json
import shutil
import uuid
from typing import Any

from rankmend import Spec
from rankmend.io.saving import save_factors
from rankmend.lowrank import methods
from rankmend.rules.rule_set import find_rules
from rankmend_service.errors import storage_failure
from rankmend_service.execution.readers import Readers
from rankmend_service.execution.reading import Upload, plain_spec
from rankmend_service.jobs import names
from rankmend_service.jobs.costs import is_quick
from rankmend_service.jobs.janitor import Janitor
from rankmend_service.jobs.records import NewJob, Records
from rankmend_service.jobs.results import Results
from rankmend_service.jobs.supervisor import Supervisor
from rankmend_service.jobs.tables import Row
from rankmend_service.logs import log
from rankmend_service.metrics import Metrics
from rankmend_service.storage import Storage, checkpoint_path


class Intake:
    def __init__(
        self,
        records: Records,
        storage: Storage,
        readers: Readers,
        results: Results,
        supervisor: Supervisor,
        janitor: Janitor,
        metrics: Metrics,
    ) -> None:
        self.records, self.storage, self.readers, self.results = records, storage, readers, results
        self.supervisor, self.janitor, self.metrics = supervisor, janitor, metrics

    def submit(
        self,
        owner: str,
        upload: Upload,
        idempotency_key: str | None,
        name: str | None = None,
        webhook: str | None = None,
    ) -> Row:
        """Takes over the upload's folder, and removes it."""
        key, job = upload.folder.name, None
        try:
            digest = _with_webhook(upload.digest(), webhook) if idempotency_key else None
            if earlier := self.records.repeated(owner, idempotency_key, digest):
                return earlier
            spec, report, size = self.readers.store(upload, self.storage.url)
            name = names.tidy(name) or names.of_file(upload.file_name)
            job = self._add(
                NewJob(
                    key, owner, spec, report, key, is_quick(spec, report), idempotency_key, digest, name, webhook, size
                )
            )
            return job
        finally:
            if job is None or job.id != key:
                self.janitor.remove_upload(upload.folder)
            else:
                shutil.rmtree(upload.folder, ignore_errors=True)

    def rerun(
        self, parent: Row, spec: Spec, warm_start: bool | None, idempotency_key: str | None, webhook: str | None
    ) -> Row:
        spec = spec.reading_like(Spec.model_validate(parent.spec))
        methods.check(
            spec,
            parent.input["kind"],
            tuple(parent.input["shape"]),
            "complex" in parent.input,
            parent.input.get("cube"),
        )
        if spec.rules.add or spec.rules.lift:
            find_rules(self.results.observations(parent), spec.rules, may_discover=False)
        fields: dict[str, Any] = plain_spec(spec)
        digest = hashlib.sha256(json.dumps([parent.id, fields, warm_start], sort_keys=True).encode()).hexdigest()
        digest = _with_webhook(digest, webhook)
        if earlier := self.records.repeated(parent.owner, idempotency_key, digest):
            return earlier
        job_id = uuid.uuid4().hex
        if warm_start:
            factors = self.results.of(parent).factors
            try:
                with self.storage.writing(checkpoint_path(job_id)) as file:
                    save_factors(factors, file)
            except Exception as error:
                raise storage_failure(error) from error
        quick = is_quick(fields, parent.input)
        job = NewJob(
            job_id,
            parent.owner,
            fields,
            parent.input,
            parent.input_key,
            quick,
            idempotency_key,
            digest,
            parent.name,
            webhook,
            parent.input_bytes,
        )
        return self._add(job, parent.id)

    def _add(self, new: NewJob, parent: str | None = None) -> Row:
        job = self.records.add(new, parent)
        if job.id == new.id:
            self.supervisor.wake(new.quick)
            self.metrics.submitted.inc()
            log("Job accepted", job_id=job.id, owner=job.owner, shape=job.input["shape"], values=job.input["observed"])
        return job


def _with_webhook(digest: str, webhook: str | None) -> str:
    """A request that names another webhook is no repeat."""
    return hashlib.sha256(f"{digest} {webhook}".encode()).hexdigest() if webhook else digest
