"""The names that this package's modules had in earlier releases. Pickles still use them."""

import importlib
import sys

_MOVED_TO = {
    "ready": "embedding graded grid phrases shapes trials",
    "fittable": "audio edges image point record sequence spelling vector",
    "decoders": "cleanup label label_index lines scalar",
    "old": "series text",
}


def keep_old_names() -> None:
    for folder, names in _MOVED_TO.items():
        for name in names.split():
            module = importlib.import_module(f"nmem.encoders.{folder}.{name}")
            sys.modules[f"nmem.encoders.{name}"] = module
    sys.modules["nmem.encoders.events"] = sys.modules["nmem.encoders"]  # it became two
