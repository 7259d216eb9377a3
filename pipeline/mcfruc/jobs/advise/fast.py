"""Fast advice: predicting from a few encodes, checking that on a long film, and verifying it."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from mcfruc.codec.protocol import Pass
from mcfruc.common.parallel import available_cores
from mcfruc.common.spelling import option_name
from mcfruc.common.values import Size
from mcfruc.jobs.advise.candidates import Candidate
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.measurements import Measurements
from mcfruc.jobs.advise.prediction import FilmCheck
from mcfruc.jobs.advise.rate_search import RateSearch
from mcfruc.jobs.advise.request import Request
from mcfruc.jobs.advise.runner import Runner
from mcfruc.jobs.advise.scenes import (
    MOST_FRAMES_TAKEN_WHOLE,
    Film,
    Scene,
    notify_of_bars,
    selected_frames,
    whole_scene,
)
from mcfruc.jobs.advise.table import (
    Advice,
    Row,
    choice_of,
    complete_table,
    headline_rows,
    highest_psnr_at,
    rows_of,
)
from mcfruc.video.video_file import VideoFile

_SAMPLES_AT_A_TIME = 6
_MOST_SAMPLES = 48
_MOST_SAMPLED_SHARE = 0.03
"""More samples are added only while they hold no more than this share of the film's frames."""
_GAIN_WORTH_FINDING_DB = 0.5
"""Samples are added only if a gain this large is still possible."""
_LEAST_SAVING = 2
"""A video is sampled only if it is this many times as long as its first samples."""

_FARTHEST_FROM_CHECK = 1.5
"""A choice is checked again if its check misses the budget by more than this factor.

Within it, the samples' curves lead from the check to the CRF that spends the budget.
"""
_MOST_CHECKS = 8
"""This only ends a search that does not settle. Most films take one to three checks."""
_MOST_CHECKS_IN_SEARCH_OF_GAIN = 2
"""Once this many choices have been checked, only those that get commands are."""

_VERIFYING = RateSearch(tolerance=0.02, most_tries=5)
MOST_MISS = 0.05
"""An encode that misses its budget by more than this share has not landed on it."""


@dataclass
class FastAdviser:
    """The work on one request for fast advice."""

    video: VideoFile
    request: Request
    measurements: Measurements
    film: Film | None
    """The video, if it is so long that it is sampled."""

    @classmethod
    def start(cls, video: VideoFile, request: Request, runner: Runner) -> "FastAdviser":
        """Make the first encodes of the whole video, or of the first samples of a long one."""
        measurements = Measurements(request.choices, request.coding, runner)
        film = Film(video, request.selection, request.period)
        is_long = selected_frames(video, request.selection) > MOST_FRAMES_TAKEN_WHOLE
        sampled_frames = _SAMPLES_AT_A_TIME * film.sample_length
        if is_long and film.frames >= _LEAST_SAVING * sampled_frames:
            notify_of_bars(film.area, runner.notify)
            samples = film.samples(range(_SAMPLES_AT_A_TIME), runner)
            if len(samples) > 1:  # One alone would give no interval.
                measurements.add_scenes(samples)
                return cls(video, request, measurements, film)
        scene = whole_scene(video, request.selection, request.period, runner)
        runner.notify(f"every choice is scored on the luma of the same {scene.frames} frames.")
        measurements.add_scenes([scene])
        return cls(video, request, measurements, None)

    @property
    def runner(self) -> Runner:
        return self.measurements.runner

    @property
    def size(self) -> Size:
        return self.video.selected_size(self.request.selection)

    def advise(self) -> Advice:
        """Predict every choice at the request's budgets, and verify that if it asks."""
        table = self._predict()
        if self.film:
            table = self._add_samples(self.film, table)
            table = self._check_film(self.film, table)
        if self.request.verifies:
            headline_budgets = {row.budget_kbps for row in headline_rows(table, self.request)}
            self._verify(table, self.request.budgets or sorted(headline_budgets))
        return Advice(table, self.request, self.video.fps, self.size, self.measurements.prediction)

    def _predict(self) -> pd.DataFrame:
        """Make any further encodes that the budgets need, and return the table."""
        request, measurements = self.request, self.measurements
        if request.budgets:
            budgets = request.budgets
            measurements.cover(budgets)
        elif request.min_psnr:
            budgets = measurements.cheapest_budgets(request.min_psnr)
        else:
            budgets = measurements.ladder_budgets()
        table = measurements.prediction.table(budgets)
        return complete_table(table, self.video.fps, self.size, request.metrics)

    def _add_samples(self, film: Film, table: pd.DataFrame) -> pd.DataFrame:
        """Add samples until it is clear whether any choice gains, or they cost too much."""
        affordable = int(_MOST_SAMPLED_SHARE * film.frames / film.sample_length)
        most = min(affordable, _MOST_SAMPLES)
        taken = _SAMPLES_AT_A_TIME
        while _is_gain_open(table) and taken < most:
            numbers = range(taken, min(taken + _SAMPLES_AT_A_TIME, most))
            self.measurements.add_scenes(film.samples(numbers, self.runner))
            taken = numbers.stop
            table = self._predict()
        sampled = sum(scene.frames for scene in self.measurements.scenes)
        self.runner.notify(
            f"{len(self.measurements.scenes)} scenes are sampled: {sampled} of its {film.frames} "
            f"frames, or {100 * sampled / film.frames:.2g}%."
        )
        return table

    def _check_film(self, film: Film, table: pd.DataFrame) -> pd.DataFrame:
        """Encode the choices in question on the film itself, and move their curves to meet that.

        Samples give the curves' shapes. But they miss how hard the film is, and what its cuts cost.
        """
        parts = film.parts_to_check()
        checked = sum(part.frames for part in parts)
        self.runner.notify(f"the advice is checked on encodes of {checked} of its frames.")
        for _ in range(_MOST_CHECKS):
            due = next(self._due_checks(table), None)
            if due is None:
                break
            choice, crf = due
            calls = {
                number: partial(
                    self._candidate(part, choice).measure, Pass(crf=crf), self.runner.folder
                )
                for number, part in enumerate(parts)
            }
            scores = list(self.runner.run("Checking", calls).values())
            self.measurements.checks[choice] = FilmCheck(crf, scores, checked / film.frames)
            table = self._predict()
        if next(self._due_checks(table), None):
            self.runner.notify(
                f"{_MOST_CHECKS} checks did not settle the advice, so its figures may be far off. "
                f"{option_name('verify')} measures them."
            )
        return table

    def _due_checks(self, table: pd.DataFrame) -> Iterator[tuple[Choice, float]]:
        """Yield each choice that lacks an encode near its budget, with the CRF to try.

        The most useful comes first. Plain coding, which is the slowest to check, is due only if it
        wins. It does so wherever the checks so far leave no gain clear.
        """
        checks = self.measurements.checks
        rows = headline_rows(table, self.request)
        wanted = [(choice_of(row), row.budget_kbps) for row in rows]
        if not rows:  # No choice fits, but the samples may be harder than the film is.
            cheapest = self.request.choices[-1]
            wanted = [(cheapest, table["budget_kbps"].max())]
        elif len(checks) < _MOST_CHECKS_IN_SEARCH_OF_GAIN and not _is_proven(rows[0], checks):
            # The choice with the highest PSNR may lose only because its gain is not yet clear.
            best = highest_psnr_at(table, rows[0].budget_kbps)
            if choice_of(best) not in checks:
                wanted.insert(0, (choice_of(best), best.budget_kbps))
        for choice, budget in wanted:
            crf = self.measurements.by_quality(choice, budget).first_crf
            if choice not in checks or _is_worth_repeating(checks[choice], crf, budget):
                yield choice, crf

    def _candidate(self, scene: Scene, choice: Choice) -> Candidate:
        threads = 1
        if scene.is_delivered:  # It is the whole film, so little else runs beside it.
            threads = self.runner.jobs or available_cores()
        return Candidate(scene, choice, self.request.coding, threads)

    def _verify(self, table: pd.DataFrame, budgets: Sequence[float]) -> None:
        """Encode each budget's winners, the best rival and plain coding. Enter their scores."""
        scenes = self.film.parts_to_check() if self.film else self.measurements.scenes
        calls = {}
        choices = {}
        for budget in budgets:
            for row in _rows_to_verify(table[table["budget_kbps"] == budget]).itertuples():
                choice = choice_of(row)
                choices[row.Index] = choice
                calls[row.Index] = partial(
                    _VERIFYING.run,
                    [self._candidate(scene, choice) for scene in scenes],
                    self.measurements.by_quality(choice, budget),
                    budget,
                    self.runner.folder,
                    self.request.metrics,
                )
        for index, results in self.runner.run("Verifying", calls).items():
            score = results[0].score
            measured = {"kbps": score.kbps, "psnr_db": score.psnr_db, **score.metrics}
            for column, value in measured.items():
                table.loc[index, column] = value
            budget = table.at[index, "budget_kbps"]
            if abs(score.kbps / budget - 1) > MOST_MISS:
                table.loc[index, "reason"] = (
                    f"For {choices[index].label(self.size)}, no CRF was found that spends "
                    f"{budget:g} kbit/s. The nearest spends {score.kbps:.3g}, so its PSNR cannot "
                    "be compared with the others'."
                )


def _is_proven(winner: Row, checks: Container[Choice]) -> bool:
    """Tell whether a winner gains over plain coding, and has been checked."""
    choice = choice_of(winner)
    return choice != EVERY_FRAME and choice in checks


def _is_worth_repeating(check: FilmCheck, crf: float, budget: float) -> bool:
    """Tell whether a check lies far from the budget, and the encoder has another CRF to try."""
    is_near = 1 / _FARTHEST_FROM_CHECK <= check.score.kbps / budget <= _FARTHEST_FROM_CHECK
    return not is_near and crf != check.crf


def _is_gain_open(table: pd.DataFrame) -> bool:
    """Tell whether some budget has no choice with a clear gain, but may have a large one."""
    best = table.groupby("budget_kbps")[["gain_low_db", "gain_high_db"]].max()
    return bool(
        ((best["gain_low_db"] <= 0) & (best["gain_high_db"] > _GAIN_WORTH_FINDING_DB)).any()
    )


def _rows_to_verify(rows: pd.DataFrame) -> pd.DataFrame:
    """Choose among one budget's rows: the winners, the best of the others, and plain coding."""
    possible = rows.dropna(subset="psnr_at_budget_db")
    if possible.empty:
        return possible
    ranked = possible.sort_values(["winner", "psnr_at_budget_db"], ascending=False, kind="stable")
    wanted = ranked.index[:2].union(rows_of(rows, EVERY_FRAME).index)
    return rows[rows.index.isin(wanted) | rows["player_winner"]]
