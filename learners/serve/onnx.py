"""A model as an ONNX file, if the extra is installed."""

from importlib.util import find_spec

from learners.errors import ExportError
from learners.serve.portable import Portable


def to_onnx(source: Portable) -> bytes:
    if find_spec("onnx") is None:
        raise ExportError(
            "ONNX needs the extra `onnx` where the model runs: pip install 'sparsestream[onnx]'"
        )
    from learners.serve.onnx_graph import serialised

    return serialised(source)
