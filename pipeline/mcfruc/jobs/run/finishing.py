"""What follows measuring: tables, fits and the report, moved into the results folder together.

Matplotlib and SciPy are imported late, since that takes longer than a repeated run takes in all.
"""

import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from mcfruc.common.cores import available_cores
from mcfruc.common.crew import Crew
from mcfruc.common.errors import Notify, Progress, ignore
from mcfruc.common.files import digest
from mcfruc.common.process import rarely_collecting
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum
from mcfruc.results.folder import CACHE, Draft
from mcfruc.results.manifest import Manifest, empty_manifest, read_manifest, write_manifest
from mcfruc.results.workshop import Shelf, Workshop
from mcfruc.sweep.findings import Findings
from mcfruc.sweep.gallery import Pick, write_pictures
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.provenance import carry_over, describe, describe_sequence
from mcfruc.sweep.runner import Sweep
from mcfruc.sweep.settings import Experiment
from mcfruc.sweep.tabulate import Result, collect, write_measurements, write_sequences


@dataclass
class Finisher:
    experiment: Experiment
    draft: Draft
    crew: Crew
    background: ThreadPoolExecutor
    notify: Notify
    progress: Progress
    _ahead: list[Future[None]] = field(default_factory=list)

    @property
    def _shelf(self) -> Shelf:
        return Shelf(self.draft.folder / CACHE / "parts", self.draft.scratch)

    def work_ahead(self, findings: Findings, plan: Plan) -> None:
        """Fit and draw one sequence while others are measured. That only fills the shelf."""
        if self.crew.size:
            self._ahead.append(self.background.submit(self._rehearse, findings, plan))

    def _rehearse(self, findings: Findings, plan: Plan) -> None:
        from mcfruc.fit.stage import write_fits
        from mcfruc.report.stage import draw_ahead

        workshop = Workshop(self.crew, self._shelf)
        sequences = {plan.source.name: describe_sequence(plan)}
        manifest = empty_manifest() | {"sequences": sequences, "fit": self.experiment.fixed}
        # Whatever goes wrong here goes wrong again in `publish`, which reports it.
        with suppress(Exception), tempfile.TemporaryDirectory(dir=self.draft.scratch) as name:
            write_manifest(folder := Path(name), manifest)
            self._write_measured(
                folder, [plan], [collect(replace(plan, notices=[]), findings)], findings
            )
            write_fits(folder, folder, manifest, ignore, workshop)
            draw_ahead(folder, workshop)

    def _write_measured(
        self, folder: Path, plans: list[Plan], results: list[list[Result]], findings: Findings
    ) -> None:
        write_sequences(folder, plans)
        for own in results:
            write_measurements(folder, own, findings, self._shelf, self.experiment.keep_streams)

    def _manifest(self, sweep: Sweep, plans: list[Plan]) -> Manifest:
        manifest = describe(plans, sweep.findings)
        manifest |= {"refused": sweep.refused, "failed": sorted(sweep.failed)}
        manifest["fit"] = self.experiment.fixed
        for key, value in read_manifest(self.draft.folder)["fit"].items():
            if key not in manifest["fit"]:
                self.notify(f"The earlier fits had {key} = {value}. These have the default.")
        return manifest

    @rarely_collecting()
    def publish(
        self, sweep: Sweep, plans: list[Plan], results: list[list[Result]], picks: list[list[Pick]]
    ) -> None:
        """`results` and `picks` have a list for each sequence."""
        draft, manifest = self.draft, self._manifest(sweep, plans)
        carry_over(draft.folder, draft.path, manifest, self.notify, self.experiment.pictures)
        write_manifest(draft.path, manifest)
        # All that the folder's files depend on. If none of it is new, they are left as they are.
        stamp = digest(
            draft.hashes(),
            [result.reading_keys for own in results for result in own],
            [self.experiment.keep_streams, self.experiment.pictures],
            source_checksum(WHOLE_PACKAGE),
        )
        if draft.is_published(stamp):
            return
        self.crew.start(1)
        for future in [future for future in self._ahead if not future.cancel()]:
            self.crew.result(future)
        self._write_measured(draft.path, plans, results, sweep.findings)
        for own in picks:
            write_pictures(draft.path, own, sweep.findings)
        # Both now, while the helper is still starting. Later it would have to wait for them.
        from mcfruc.fit.stage import write_fits
        from mcfruc.report.stage import write_plots_and_page

        workshop = Workshop(self.crew, self._shelf, self.progress)
        write_fits(draft.path, draft.path, manifest, self.notify, workshop)
        write_plots_and_page(draft.path, draft.path, workshop)
        draft.publish(stamp, ("",), draft.outdated_tables(), self.notify)


@contextmanager
def finishing(
    experiment: Experiment, draft: Draft, notify: Notify, progress: Progress
) -> Iterator[Finisher]:
    cores = min(experiment.jobs or available_cores(), available_cores())
    background = ThreadPoolExecutor(1)
    try:
        with Crew(cores, ("mcfruc.fit.stage", "mcfruc.report.stage")) as crew:
            yield Finisher(experiment, draft, crew, background, notify, progress)
    finally:
        background.shutdown(cancel_futures=True)
