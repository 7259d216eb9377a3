"""The figures of docs/results.md: medians over the sequences of one or more results folders."""

import argparse
from pathlib import Path

import pandas as pd

from mcfruc import read_table
from mcfruc.results.schema import COLUMNS

KIND = ["experiment", "structure", "estimator", "method", "encoder"]
ERRORS = ["error_pct", *(f"heldout_{part}_error_pct" for part in ("inside", "outside", "rate"))]


def medians(folders: list[str]) -> dict[str, pd.DataFrame]:
    def table(name: str) -> pd.DataFrame:
        found = [read_table(f, name) for f in folders if (Path(f) / f"{name}.csv").exists()]
        return pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=COLUMNS[name])

    fits = table("fits").query("status not in ('measured', 'fixed')")
    fits = fits.query("parameter not in ('alpha', 'beta')")
    stuck = fits.assign(stuck=fits["status"] != "fitted").groupby([*KIND, "model", "sequence"])
    budget = table("error_budget").query("bpp.isna()")
    budget = budget.assign(motion_share=budget["motion_error"] / budget["mse"])
    lags = table("acf_quality").groupby(["estimator", "model", "sequence"]).mean(numeric_only=True)
    claims = table("claims")
    return {
        "Errors in percent": table("fit_quality").groupby([*KIND, "model"])[ERRORS].median(),
        "Sequences with a parameter stuck or unidentified": (
            stuck["stuck"].any().groupby([*KIND, "model"]).agg(["sum", "count"])
        ),
        "Parameters of the physical model": (
            fits.query("model == 'physical'").groupby([*KIND, "parameter"])["value"].describe()
        ),
        "Error budget": budget.groupby(["method", "factor"])[["motion_share", "gamma"]].median(),
        "Checks": table("checks").groupby(["check", *KIND])["value"].describe(),
        "Autocorrelation": lags.filter(like="rms").groupby(["estimator", "model"]).median(),
        "Claims": claims.groupby(["claim", *KIND])["verdict"].value_counts().unstack(fill_value=0),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", metavar="DIR")
    for heading, found in medians(parser.parse_args().folders).items():
        print(heading, found.to_string(float_format="{:.3g}".format), "", sep="\n")
