"""Fast advice: choosing the few encodes to make, tabulating the prediction, and verifying it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np
import pandas as pd

from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder
from mcfruc.codec.protocol import Pass
from mcfruc.common.arrays import Floats, psnr
from mcfruc.common.errors import InputError
from mcfruc.fruc.methods import Method
from mcfruc.jobs.advise.candidates import Candidate, Runner, Scene
from mcfruc.jobs.advise.prediction import Encode, Predictor, SceneMeasurements
from mcfruc.measure.metrics import METRICS, score_video
from mcfruc.model import Signal

_EVERY_FRAME_PLACES, _ANCHOR_PLACES = (0, 0.37, 0.7, 1), (0.26, 0.81)
"""The places of the first six encodes, on the way from a high quality to the lowest."""
_BEST_CRF, _CRF_STEP = 1, 9
"""Further encodes go towards this CRF, in steps of this size."""
_LADDER_STEPS, _CLEAR_LEAD_DB = 16, 0.3
_INTRA_PERIOD = 250
"""The coded frames from one I-frame to the next in a long encode, as x264 and x265 have it."""
_RATE_TOLERANCE, _MOST_TRIES = 0.02, 4
"""`verify` encodes again until it is this near to the budget, or has tried this often."""


@dataclass
class FastAdviser:
    """The encodes that have been made of some scenes, and the advice that follows from them."""

    scenes: Sequence[Scene]
    factors: Sequence[int]
    method: Method
    encoder: FFmpegEncoder
    runner: Runner
    _results: dict[tuple[int, int, float | None], Any] = field(default_factory=dict)
    """What was measured, by the scene's number, the factor, and the CRF or None for no encode."""

    @property
    def anchor(self) -> int:
        """The factor that is encoded besides 1: the middle one of the others."""
        return self.factors[(len(self.factors) + 1) // 2]

    def _crfs(self, factor: int) -> list[float]:
        return sorted({crf for _, at, crf in self._results if at == factor and crf is not None})

    def _candidates(self, factor: int) -> list[Candidate]:
        return [Candidate(scene, factor, self.method, self.encoder) for scene in self.scenes]

    def _add_measurements(self, wanted: Iterable[tuple[int, float | None]]) -> None:
        calls = {
            (number, factor, crf): partial(self.measure, candidate, crf)
            for factor, crf in wanted
            for number, candidate in enumerate(self._candidates(factor))
            if (number, factor, crf) not in self._results
        }
        self._results |= self.runner.run("Encoding", calls)

    def measure(self, candidate: Candidate, crf: float | None) -> Encode | Floats:
        """Encode a candidate. Without a CRF, return its frames' errors from uncompressed ones."""
        if crf is None:
            return candidate.frame_errors(candidate.originals())
        with candidate.scratch_folder() as folder:
            stream = candidate.encode_job.run(Pass(crf=crf), candidate.originals(), Path(folder))
            errors = candidate.frame_errors(candidate.decode(stream))
            key_mse = errors[:: candidate.factor].mean()
            return Encode(self._kbps(candidate, stream), key_mse, errors.mean())

    def _kbps(self, candidate: Candidate, stream: Path) -> float:
        """Return a stream's rate. A sample's I-frame counts as seldom as a long encode has one."""
        job, scene = candidate.encode_job, candidate.scene
        size = job.video_bytes(stream)
        if len(self.scenes) == 1:
            return 8 * size / float((scene.span + 1) / scene.clip.fps) / 1000
        with av.open(f"file:{stream}", format=self.encoder.muxer) as container:
            later = sum([packet.size for packet in container.demux()][1:])
        frame = later / (job.encoding.frames - 1)
        return 8 * (frame + (size - later - frame) / _INTRA_PERIOD) * float(job.encoding.fps) / 1000

    def start(self) -> None:
        """Make the first six encodes, and interpolate from uncompressed key frames."""
        high, lowest = self.encoder.usual_crfs
        places = {1: _EVERY_FRAME_PLACES, self.anchor: _ANCHOR_PLACES}
        crfs = [(f, round(high + place * (lowest - high))) for f in places for place in places[f]]
        self._add_measurements([*crfs, *((factor, None) for factor in self.factors[1:])])

    @property
    def predictor(self) -> Predictor:
        scenes = []
        for number, scene in enumerate(self.scenes):
            variance, rho = scene.statistics.luma_variance, scene.statistics.luma_rho
            signal = Signal(
                innovation_variance=0,
                image_variance=variance or 1,
                image_rho=min(max(rho or 0, 0), 0.9999),
            )
            uncompressed = {f: self._results[number, f, None] for f in self.factors[1:]}
            encodes = {
                factor: {crf: self._results[number, factor, crf] for crf in self._crfs(factor)}
                for factor in (1, self.anchor)
            }
            scenes.append(SceneMeasurements(signal, {1: np.zeros(1), **uncompressed}, encodes))
        return Predictor(scenes, self.anchor)

    def _extend_upwards(self, is_enough: Callable[[float, float], bool]) -> None:
        """Add better encodes until the rate and PSNR of the best are enough, or the scale ends."""
        while not is_enough(*map(np.max, self.predictor.measured(1))):
            if (best := self._crfs(1)[0]) == _BEST_CRF:
                return
            crf = max(best - _CRF_STEP, _BEST_CRF)
            self._add_measurements([(1, crf), (self.anchor, crf + _CRF_STEP // 2)])

    def _extend_downwards(self) -> None:
        self._add_measurements([(self.anchor, self.encoder.usual_crfs[1])])

    def cover(self, budgets: Sequence[float]) -> None:
        """Add encodes for budgets that lie outside the rates of those made so far."""
        self._extend_upwards(lambda kbps, _: kbps >= max(budgets))
        if min(budgets) < self.predictor.measured(1)[0].min():
            self._extend_downwards()

    def ladder_budgets(self) -> list[float]:
        """Return round rates from the lowest encode up to where coding every frame wins."""

        def is_won(kbps: float, psnr_db: float) -> bool:
            predictor, at = self.predictor, np.array([kbps])
            return all(predictor.psnr(f, at) < psnr_db - _CLEAR_LEAD_DB for f in self.factors[1:])

        self._extend_upwards(is_won)
        rates = self.predictor.measured(1)[0]
        steps = np.geomspace(rates.min(), max(rates.max(), 1.1 * rates.min()), _LADDER_STEPS)
        return sorted({*map(_round_up, steps[:-1]), -_round_up(-steps[-1])})

    def cheapest_budget(self, least_psnr: float) -> float:
        """Return the lowest rate at which any factor is predicted to reach a PSNR."""
        self._extend_upwards(lambda _, best_psnr: best_psnr >= least_psnr)
        if least_psnr < self.predictor.measured(1)[1].min():
            self._extend_downwards()
        predictor = self.predictor
        rates = predictor.measured(1)[0]
        kbps = np.geomspace(rates.min() / self.factors[-1], rates.max(), 1500)
        psnrs = np.array([predictor.psnr(factor, kbps) for factor in self.factors])
        if not (is_reached := (psnrs >= least_psnr - 1e-6).any(axis=0)).any():
            raise InputError(
                f"--min-psnr: {self.encoder.name} reaches at most {np.nanmax(psnrs):.1f} dB here."
            )
        return _round_up(kbps[is_reached.argmax()], digits=3)

    def table(self, budgets: Sequence[float]) -> pd.DataFrame:
        """Return the prediction for each budget and factor, without its winners."""
        predictor, kbps, parts = self.predictor, np.array(budgets, np.float64), []
        best_of_scenes = np.argmin([predictor.scene_mses(f, kbps) for f in self.factors], axis=0)
        for place, factor in enumerate(self.factors):
            psnrs, margins = predictor.psnr(factor, kbps), predictor.margin(factor, kbps)
            columns = {"budget_kbps": kbps, "factor": factor, "psnr_at_budget_db": psnrs}
            columns |= {"low_db": psnrs - margins, "high_db": psnrs + margins}
            columns["saving_pct"] = predictor.saving_pct(kbps, psnrs) if factor > 1 else np.nan
            parts.append(pd.DataFrame(columns | {"scenes_won": (best_of_scenes == place).sum(0)}))
        return pd.concat(parts).sort_values(["budget_kbps", "factor"]).reset_index(drop=True)

    def verify(self, table: pd.DataFrame, budgets: Sequence[float], metrics: Sequence[str]) -> None:
        """Encode the winner and the runner-up of these budgets, and enter what they measure."""
        rows = table[table["budget_kbps"].isin(budgets)].dropna(subset="psnr_at_budget_db")
        ranked = rows.sort_values("psnr_at_budget_db", ascending=False, kind="stable")
        calls = {
            row.Index: partial(self._measure_at, row.factor, row.budget_kbps, metrics)
            for row in ranked.groupby("budget_kbps").head(2).itertuples()
        }
        for index, measured in self.runner.run("Verifying", calls).items():
            for column, value in measured.items():
                table.loc[index, column] = value

    def _measure_at(self, factor: int, budget: float, metrics: Sequence[str]) -> dict[str, float]:
        """Search for the CRF that spends the budget, and score its output."""
        candidates, crfs = self._candidates(factor), np.array(self._crfs(1))
        log_rates = np.log(self.predictor.measured(1)[0])
        slope = min((log_rates[-1] - log_rates[0]) / (crfs[-1] - crfs[0]), -0.01)
        guess = float(np.interp(-math.log(budget), -log_rates, crfs))
        tries: dict[float, tuple[float, list[Path]]] = {}
        with candidates[0].scratch_folder() as scratch:
            while (crf := self._on_scale(guess)) not in tries and len(tries) < _MOST_TRIES:
                streams = []
                for number, candidate in enumerate(candidates):
                    (folder := Path(scratch) / f"{crf}-{number}").mkdir()
                    streams.append(
                        candidate.encode_job.run(Pass(crf=crf), candidate.originals(), folder)
                    )
                tries[crf] = float(np.mean(list(map(self._kbps, candidates, streams)))), streams
                if abs(miss := math.log(tries[crf][0] / budget)) <= _RATE_TOLERANCE:
                    break
                guess = crf - miss / slope
            kbps, streams = min(tries.values(), key=lambda tried: abs(math.log(tried[0] / budget)))
            pairs = list(zip(candidates, streams, strict=True))
            mse = np.mean([c.frame_errors(c.decode(stream)) for c, stream in pairs])
            measured = {"kbps": kbps, "psnr_db": float(psnr(mse))}
            for name in metrics:
                scores = [
                    score_video(METRICS[name], c.scene.clip, c.restore(c.decode(s)))
                    for c, s in pairs
                ]
                measured[name] = float(np.mean(scores))
        return measured

    def _on_scale(self, crf: float) -> float:
        digits = 1 if self.encoder.takes_fractional_crf else 0
        return min(max(round(crf, digits), _BEST_CRF), self.encoder.usual_crfs[1])


def _round_up(value: float, digits: int = 2) -> float:
    unit = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
    return float(f"{math.ceil(value / unit) * unit:.{digits}g}")
