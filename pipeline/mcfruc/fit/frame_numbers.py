"""Frame numbers that count as temporal distances do."""

import numpy as np
import pandas as pd

from mcfruc.results.manifest import Manifest


def without_repeats(manifest: Manifest, per_frame: pd.DataFrame) -> pd.DataFrame:
    """Number a table's frames as if their file had no regular repeats."""
    frames = per_frame["frame"].to_numpy().copy()
    for sequence, facts in manifest["sequences"].items():
        dropped = facts.get("cleanup", {}).get("cadence", {}).get("dropped")
        if dropped:
            is_own = (per_frame["sequence"] == sequence).to_numpy()
            frames[is_own] -= np.searchsorted(dropped, frames[is_own])
    return per_frame.assign(frame=frames)
