"""Measured tables that follow a known law, for the tests of fitting."""

import numpy as np
import pandas as pd

from mcfruc.results.schema import table_file

RATES = (0.02, 0.05, 0.1, 0.2, 0.5, np.nan)


def compression(distance, bpp):
    return np.nan_to_num(2 * np.sqrt(distance) / bpp**0.8)


def straight(distance, frames):
    """What no translation explains if σq² = 2 and σw² = 3."""
    return 2 * 3 + 2 * distance * 2 + 0 * frames


def write_innovation(folder, law=straight, spreads=(("a", 1),), frames=121):
    scored = np.arange(5, frames)
    per_frame = pd.concat(
        pd.DataFrame(
            {"sequence": name, "distance": distance, "frame": scored, "pixels": 256}
        ).assign(residual_variance=spread * law(distance, scored))
        for name, spread in spreads
        for distance in range(1, 6)
    )
    per_frame.to_csv(folder / table_file("innovation_frames"), index=False)
    pooled = per_frame.groupby(["sequence", "distance"], sort=False)["residual_variance"].mean()
    pooled.to_csv(folder / table_file("innovation"))


def write_tables(folder, law, distances=(1, 2, 3, 4, 6), rates=RATES, **options):
    """`law(distance, compression, frames)` gives each frame's value.

    Options: `experiment`, `frames`, `spreads`, the motion_spread of each sequence by its name,
    `known`, a law for FRUC's known-frame error, `innovation`, a law like `straight`,
    and `phase`, the first key frame or "all".
    """
    experiment, spreads = options.get("experiment", "coding"), options.get("spreads", {"a": 1})
    phase = options.get("phase", "all")
    (folder / "details").mkdir(parents=True, exist_ok=True)
    parts = []
    for name, spread in spreads.items():
        for distance in distances:
            first, step = (0, 1) if phase == "all" else (phase, distance)
            frames = np.arange(first + distance, options.get("frames", 121), step)
            frames -= 0 if experiment == "coding" else distance - distance // 2
            for bpp in rates:
                mse = compression(distance, bpp)
                keys = {"sequence": name, "distance": distance, "target_bpp": bpp, "bpp": bpp}
                values = spread * law(distance, mse, frames)
                columns = {**keys, "frame": frames, "mse": mse, "value": values}
                columns["phases"] = distance // step
                if "known" in options:
                    columns["known_frame_mse"] = options["known"](distance, mse, frames)
                parts.append(pd.DataFrame(columns))
    per_frame = pd.concat(parts)
    pooled = per_frame.groupby(list(keys), dropna=False, sort=False).mean().reset_index()
    for ending, table in (("", pooled), ("_frames", per_frame)):
        table = table.assign(encoder="x264", search_step=0.5)
        if experiment == "coding":
            table = table.assign(structure="drop", estimator="halfpel")
            names = {"mse": "reference_mse", "value": "residual_variance"}
        else:
            table = table.assign(method="halfpel", position=table["distance"] // 2)
            table["theta"] = 1 - table["position"] / table["distance"]
            names = {"mse": "key_mse", "value": "mse", "distance": "factor"}
        table.rename(columns=names).to_csv(folder / table_file(experiment + ending), index=False)
    image = {"luma_variance": 2312, "luma_rho": 0.95, "motion_spread": list(spreads.values())}
    pd.DataFrame({"sequence": list(spreads), **image}).to_csv(folder / "sequences.csv", index=False)
    write_innovation(
        folder, options.get("innovation", straight), spreads.items(), options.get("frames", 121)
    )
    return folder
