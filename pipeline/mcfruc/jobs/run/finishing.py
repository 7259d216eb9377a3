"""What follows measuring: tables, fits and the report, moved into the results folder together."""

from mcfruc.common.files import digest
from mcfruc.common.pool import ProcessPool, available_cores
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum
from mcfruc.results.folder import Draft
from mcfruc.results.manifest import Manifest, read_manifest, write_manifest
from mcfruc.sweep.experiment import Experiment
from mcfruc.sweep.gallery import Pick, write_pictures
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.provenance import carry_over, describe
from mcfruc.sweep.runner import Sweep
from mcfruc.sweep.tabulate import Result, write_measurements, write_sequences


def _make_manifest(
    experiment: Experiment, sweep: Sweep, plans: list[Plan], earlier: Manifest
) -> Manifest:
    manifest = describe(plans, sweep.store)
    manifest |= {"refused": sweep.refused, "failed": sweep.failed, "fit": experiment.fixed}
    for key, value in earlier["fit"].items():
        if key not in manifest["fit"]:
            sweep.notify(f"The earlier fits had {key} = {value}. These have the default.")
    return manifest


def write_results(
    experiment: Experiment,
    draft: Draft,
    sweep: Sweep,
    plans: list[Plan],
    results: list[list[Result]],
    picks: list[list[Pick]],
) -> None:
    """Write the tables, fit, draw, and publish. `results` and `picks` have a list per sequence."""
    manifest = _make_manifest(experiment, sweep, plans, read_manifest(draft.folder))
    carry_over(draft.folder, draft.path, manifest, sweep.notify, experiment.pictures)
    write_manifest(draft.path, manifest)
    # All that the folder's files depend on. If none of it is new, they are left as they are.
    stamp = digest(
        draft.hashes(),
        [result.reading_keys for own in results for result in own],
        [experiment.keep_streams, experiment.pictures],
        source_checksum(WHOLE_PACKAGE),
    )
    if draft.is_published(stamp):
        return
    cores = min(experiment.jobs or available_cores(), available_cores())
    with ProcessPool(cores, ("mcfruc.fit.stage", "mcfruc.report.stage")) as pool:
        write_sequences(draft.path, plans)
        for own in results:
            write_measurements(draft.path, own, sweep.store, experiment.keep_streams)
        for chosen in picks:
            write_pictures(draft.path, chosen, sweep.store)
        # Importing Matplotlib and SciPy takes longer than a repeated run takes in all.
        from mcfruc.fit.stage import write_fits
        from mcfruc.report.stage import write_plots_and_page

        folder, cache = draft.path, sweep.cache
        write_fits(folder, folder, manifest, pool, cache, sweep.notify, sweep.progress)
        write_plots_and_page(folder, folder, pool, cache, sweep.progress)
    draft.publish(stamp, ("",), draft.outdated_tables(), sweep.notify)
