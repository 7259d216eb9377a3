"""Write docs/results.md, and the README's findings and plot, from the tables in results/study/."""

import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd

from mcfruc import read_table
from mcfruc.report.style import dashed_style, drawing

ROOT = Path(__file__).parents[1]
STUDY = ROOT / "results/study"
SERIES = {
    "x264_whole": {"structure": "drop", "estimator": "x264_whole"},
    "search": {"structure": "drop", "estimator": "halfpel"},
    "x264": {"structure": "drop", "estimator": "x264"},
    "gop_x264_whole": {"structure": "gop", "estimator": "x264_whole"},
    "gop_search": {"structure": "gop", "estimator": "halfpel"},
    "gop_x264": {"structure": "gop", "estimator": "x264"},
    **{name: {"method": name} for name in ("halfpel", "overlapped", "curved", "full")},
}
"""The templates call each series by one of these names."""
MODELS = ["best_fit", "physical", "baseline"]
HIGHEST_BPP = 0.5
LIMITED_CHOICES = {
    "plain": "factor == 1 and scale == 1",
    "frame rate": "scale == 1",
    "size": "factor == 1",
}
"""The choices of someone who knows their true PSNRs, but may not take any other."""
_FINDINGS = re.compile(r"(?<=<!-- findings -->\n).*(?=<!-- end of findings -->)", re.DOTALL)


@cache
def _table(folder: Path, name: str) -> pd.DataFrame:
    return read_table(folder, name)


def _count_verdicts(rows: pd.DataFrame) -> list[int]:
    return [list(rows["verdict"]).count(word) for word in ("holds", "fails", "undecided")]


class Figures:
    """The figures of one folder of tables. A Series that it returns has a value for each clip."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def rows(self, table: str, series: str = "", **keys: object) -> pd.DataFrame:
        """Select rows. A key of None asks for an empty cell, as in `bpp=None` for uncompressed."""
        rows = _table(self.folder, table)
        for column, value in (SERIES.get(series, {}) | keys).items():
            rows = rows[rows[column].isna() if value is None else rows[column] == value]
        return rows.set_index("sequence")

    def verdicts(self, series: str, claim: str, **keys: object) -> list[int]:
        """Count the clips on which a claim holds, fails, and is undecided."""
        return _count_verdicts(self.rows("claims", series, claim=claim, **keys))

    def step_verdicts(self, finer: str) -> list[int]:
        """Count the verdicts on the search term likewise, for the step to this estimator."""
        return _count_verdicts(self.rows("checks", check="displacement_ratio", estimator=finer))

    def bends(self, series: str) -> pd.Series:
        """Give the bend of each clip on which linearity fails."""
        return self.rows("claims", series, claim="linear_in_distance", verdict="fails")["value"]

    def errors(self, series: str, column: str) -> pd.Series:
        """Give each model's median error, over the clips on which all of them have one."""
        errors = self.rows("fit_quality", series).pivot(columns="model", values=column)[MODELS]
        return errors.dropna(axis=1, how="all").dropna().median()

    def parameter(self, series: str, name: str) -> pd.Series:
        keys = {"model": "physical", "parameter": name, "status": "fitted"}
        return self.rows("fits", series, **keys)["value"]

    def cited(self, name: str, column: str = "value") -> pd.Series:
        """Give a column of one of the paper's parameters."""
        return self.rows("parameters", model="paper", parameter=name)[column]

    def withheld(self, series: str, cause: str, **keys: object) -> int:
        """Count the clips whose verdict on linearity is withheld for this fault of the search."""
        reasons = self.rows("claims", series, claim="linear_in_distance", **keys)["reason"]
        return int(reasons.str.contains(cause).sum())

    def by_distance(self, series: str, column: str) -> pd.DataFrame:
        """Tabulate a column of coding.csv at the highest rate, with a column for each distance."""
        rows = self.rows("coding", series, target_bpp=HIGHEST_BPP)
        return rows.pivot(columns="distance", values=column)

    def growth(self, series: str) -> pd.DataFrame:
        variances = self.by_distance(series, "residual_variance")
        return variances.div(variances[1], axis=0)

    def uncompressed(self, method: str, column: str = "mse") -> pd.DataFrame:
        return self.rows("fruc", method, bpp=None).pivot(columns="factor", values=column)

    def budget(self, column: str) -> pd.DataFrame:
        rows = self.rows("error_budget", "halfpel", bpp=None)
        rows = rows.assign(motion_share=100 * rows["motion_error"] / rows["mse"])
        return rows.pivot(columns="factor", values=column)

    def curved_gain(self) -> pd.DataFrame:
        return 100 * (1 - self.uncompressed("curved") / self.uncompressed("overlapped"))

    def step_ratios(self, coarse: str, fine: str, distance: int) -> pd.Series:
        """Give the fall of the residual from one search to another, over the paper's prediction."""
        image = self.rows("sequences")
        detail = image["luma_variance"] * (1 - image["luma_rho"])
        before, after = (
            self.rows("coding", estimator=n, distance=distance) for n in (coarse, fine)
        )
        predicted = (before["search_step"] ** 2 - after["search_step"] ** 2) / 3 * detail
        return (before["residual_variance"] - after["residual_variance"]) / predicted

    def against_full(self, estimator: str, distance: int) -> pd.Series:
        """Give an estimator's residual variance as a multiple of that of `full`."""
        own, full = (
            self.rows("coding", estimator=n, distance=distance) for n in (estimator, "full")
        )
        return own["residual_variance"] / full["residual_variance"]

    def check(self, series: str, name: str) -> pd.Series:
        return self.rows("checks", series, check=name)["value"]

    def larger_part_error(self, series: str) -> pd.Series:
        """Give the error of taking the larger of the uncompressed error and the references' MSE."""
        is_fruc = "method" in SERIES[series]
        table, distance = ("fruc", "factor") if is_fruc else ("coding", "distance")
        value, mse = ("mse", "key_mse") if is_fruc else ("residual_variance", "reference_mse")
        rows = self.rows(table, series).set_index(distance, append=True)
        coded = (
            rows.dropna(subset="bpp").reset_index().drop_duplicates(["sequence", distance, "bpp"])
        )
        coded = coded.join(rows[rows["bpp"].isna()][value].rename("source"), on=rows.index.names)
        errors = (np.maximum(coded["source"], coded[mse]) / coded[value] - 1).abs()
        return 100 * errors.groupby(coded["sequence"]).mean()

    def acf_error(self, series: str, model: str, column: str = "rms_error") -> float:
        return (
            100
            * self.rows("acf_quality", series, model=model)[column].groupby(level=0).mean().median()
        )


def advice_rows(case: str, with_sizes: bool) -> pd.DataFrame:
    """Read one case of the advice's benchmark: all its choices, or those at full size."""
    rows = pd.read_csv(STUDY / f"advice_{case}.csv")
    if with_sizes:
        return rows
    return rows.query("scale == 1").assign(may_win=rows["may_win_without_sizes"])


def advice_scores(case: str, predictor: str, with_sizes: bool = False) -> dict[str, float]:
    """Score one way of choosing. It is a column of predictions, or a key of LIMITED_CHOICES."""
    rows = advice_rows(case, with_sizes)
    if predictor in LIMITED_CHOICES:
        predicted = rows["true_db"].where(rows.eval(LIMITED_CHOICES[predictor]))
    else:
        predicted = rows[predictor]
    ranked = predicted.where(rows["may_win"]) if predictor == "fast_db" else predicted
    cases = [rows["sequence"], rows["budget_kbps"]]
    chosen = rows["true_db"][ranked.fillna(-np.inf).groupby(cases).idxmax()].to_numpy()
    regret = rows["true_db"].groupby(cases).max() - chosen
    errors = (predicted - rows["true_db"]).abs()
    seconds = rows.groupby("sequence")[["sweep_s", "advice_s"]].first().sum()
    return {
        "clips": rows["sequence"].nunique(),
        "regret": regret.mean(),
        "worst": regret.quantile(0.95),
        "error": errors.mean(),
        "covered": 100 * (errors <= rows["interval_db"]).mean(),
        "speed": seconds["sweep_s"] / seconds["advice_s"],
    }


def worth(case: str, column: str) -> pd.DataFrame:
    """Tabulate a mean over the clips, with a row for each CRF and a column for each kind."""
    rows = pd.read_csv(STUDY / f"advice_{case}_worth.csv")
    return rows.pivot_table(column, "crf", "kind", "mean").sort_index(ascending=False)


def delivery_scores(rows: pd.DataFrame) -> dict[str, float]:
    """Score what the printed commands delivered. Advice to code every frame loses nothing to it."""
    delivered = rows["delivered_db"]
    return {
        "cases": len(rows),
        "dropping": (rows["factor"] > 1).sum(),
        "gap": (delivered - rows["promised_db"]).abs().mean(),
        "table_gap": (delivered - rows["predicted_db"]).abs().mean(),
        "inside": 100 * delivered.between(rows["low_db"], rows["high_db"]).mean(),
        "half_width": ((rows["high_db"] - rows["low_db"]) / 2).median(),
        "worse": (delivered < rows["every_frame_db"] - 0.1).sum(),
        "rate_miss": 100 * (rows["delivered_kbps"] / rows["budget_kbps"] - 1).abs().median(),
    }


def percent(value: float) -> str:
    return f"{value:z.1f}%" if abs(value) < 9.95 else f"{value:z.0f}%"


def pages() -> Iterator[tuple[Path, str]]:
    """Yield each page's path, and the text that the tables give it."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"percent": percent, "digits": lambda x, n=2: f"{x:z.{n}f}"}
    environment.globals |= {
        "study": Figures(STUDY),
        "controls": Figures(STUDY / "controls"),
        "precision": Figures(STUDY / "precision"),
        "ice": Figures(STUDY / "ice"),
        "stability": pd.read_csv(STUDY / "stability.csv", index_col="figure")["percent"],
        "stillness": pd.read_csv(STUDY / "stillness.csv"),
        "clips": pd.read_csv(STUDY / "clips.csv"),
        "tools": json.loads((STUDY / "tools.json").read_bytes()),
        "models": MODELS,
        "advice": advice_scores,
        "worth": worth,
        "deliveries": pd.read_csv(STUDY / "advice_delivery.csv"),
        "delivery": delivery_scores,
        "film_times": pd.read_csv(STUDY / "advice_film.csv"),
        "timings": pd.read_csv(STUDY / "advice_timings.csv", index_col="figure"),
    }
    yield ROOT / "docs/results.md", environment.get_template("results.md").render()
    findings, readme = environment.get_template("findings.md").render(), ROOT / "README.md"
    yield readme, _FINDINGS.sub(lambda _: findings, readme.read_text("utf-8"))


def draw_growth(stem: Path) -> None:
    labels = {
        "x264_whole": "x264, whole picture",
        "search": "our half-pel search",
        "x264": "x264, without its intra blocks",
    }
    with drawing(stem, 4.2, 2.9) as figure:
        axes = figure.subplots()
        for index, (series, label) in enumerate(labels.items()):
            axes.plot(Figures(STUDY).growth(series).median(), label=label, **dashed_style(index))
        axes.set(xlabel="Temporal distance i (frames)", ylim=(0, None))
        axes.set(ylabel="Residual variance, relative to i = 1")
        axes.set_title(f"Medians over the study's clips, at {HIGHEST_BPP} bpp")
        axes.legend(loc="lower right")


if __name__ == "__main__":
    for path, text in list(pages()):
        path.write_text(text, "utf-8")
    draw_growth(STUDY / "growth")
