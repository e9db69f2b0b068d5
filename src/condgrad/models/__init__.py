"""From data to a model that predicts: what the commands `fit`, `complete` and `predict` do.

Their flags are keywords here, which messages still name as flags: `--time-limit` is `time_limit`.
"""

from condgrad._persist import archive
from condgrad.io._text import Path, fault
from condgrad.models._linear import Predictor, fit
from condgrad.models._ratings import Recommender, complete

__all__ = ["Predictor", "Recommender", "complete", "fit", "load"]


def load(path: Path) -> Predictor | Recommender:
    """Open a model that `save` or the command line wrote, in this release or an earlier one."""
    header, arrays = archive.load(path, "model")
    del header["format"], header["version"]
    try:
        return (Predictor if header["kind"] == "linear" else Recommender)(header, arrays)
    except KeyError as error:
        raise fault(path, f"is damaged: it lacks {error}") from None
