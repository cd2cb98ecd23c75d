"""The modules by which release 0.1 pickled an entry point, or a model such as `Cox` that was not yet fitted."""

import sys

import polars_misscens

for _name in dir(polars_misscens):
    sys.modules[f"{__name__}.{_name}"] = polars_misscens
