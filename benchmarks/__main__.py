"""Print the benchmarks' tables as Markdown."""

import argparse
import os

from . import (
    after_a_fit,
    growth,
    imputing,
    out_of_core,
    parametric,
    peers,
    prediction,
    registry,
    standardizing,
    weighting,
)

TABLES = {
    "peers": peers.rows,
    "threads": peers.threads,
    "bootstrap": peers.bootstrap,
    "rows": growth.by_rows,
    "groups": growth.by_groups,
    "standardize": standardizing.rows,
    "causes": after_a_fit.by_causes,
    "tipping": after_a_fit.tipping,
    "weights": weighting.rows,
    "parametric": parametric.rows,
    "registry": registry.rows,
    "prediction": prediction.rows,
    "impute": imputing.rows,
    "parquet": out_of_core.rows,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("only", nargs="*", metavar="table", help=f"any of: {', '.join(TABLES)}")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of rows")
    given = parser.parse_args()
    if strays := set(given.only) - set(TABLES):
        parser.error(f"there is no table {strays.pop()!r}")
    os.environ.setdefault("POLARS_MISSCENS_MEMORY_GB", "32")  # the largest table would be refused under the default
    for name in given.only or TABLES:
        # Each measurement runs in a fresh process, which takes these settings. Only two tables get every core.
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS", "POLARS_MAX_THREADS"):
            os.environ[variable] = str(os.cpu_count()) if name in ("threads", "parquet") else "1"
        for index, row in enumerate(TABLES[name](given.scale)):
            print("| " + " | ".join(row) + " |" + ("" if index else "\n|" + " --- |" * len(row)), flush=True)
        print()
