"""The Open Inference Protocol's messages."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, model_validator

from conformald.schemas.base import Answer, Listed, Request, example, field, refusal
from conformald.schemas.columns import AlphaNumeral, FlatSetOptions

Datatype = Literal[
    "BOOL", "UINT8", "UINT16", "UINT32", "UINT64", "INT8", "INT16", "INT32", "INT64",
    "FP16", "BF16", "FP32", "FP64", "BYTES",
]  # fmt: skip
OutputName = Literal["prediction", "lower", "upper", "slack", "max_gap", "encloses", "set", "warnings"]
Size = Annotated[int, Field(ge=0, lt=2**63, strict=True)]

_INPUT = {
    "name": "rows",
    "shape": [1, 10],
    "datatype": "FP64",
    "data": [59, 2, 32.1, 101, 157, 93.2, 38, 4, 4.86, 87],
}


class _Tolerant(Request):
    """The protocol's clients and gateways add fields of their own."""

    model_config = ConfigDict(extra="ignore")


class InferParameters(FlatSetOptions):
    """What is asked about the rows. Other parameters are passed over, unless they look like one of these."""

    model_config = ConfigDict(extra="ignore")

    alpha: AlphaNumeral = field("Miscoverage level.", 0.1, default=0.1)
    binary_data_output: bool = field("Whether outputs follow the JSON as bytes.", False, default=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_near_misses(cls, given: Any) -> Any:
        """Passing over `alphas` would answer another question than the one asked."""
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                close = get_close_matches(key[:80].lower(), cls.model_fields, 1, 0.8)
                if close or key == "bounds":
                    raise refusal(f"there is no parameter {key!r:.80}; use {(close or ['lower_bound'])[0]}")
        return given


class InputParameters(_Tolerant):
    """How an input is sent."""

    binary_data_size: Size | None = field("Its length, if it follows the JSON as bytes.", 80, default=None)


class InferInput(_Tolerant):
    """All of the cells, or one column's."""

    name: str = field("The column's name; any name if this is the only input.", "rows")
    shape: Listed[Size] = field("Rows and columns, or rows alone.", [1, 10], min_length=1, max_length=2)
    datatype: Datatype = field("`BYTES` is text in UTF-8.", "FP64")
    parameters: InputParameters | None = field("How it is sent.", {}, default=None)
    data: list[Any] | None = field(
        "Row by row, flat or nested. Null or NaN is missing.", [59, 2], default=None
    )


class OutputParameters(_Tolerant):
    """How an output is to be sent."""

    binary_data: bool | None = field("Whether it follows the JSON as bytes.", False, default=None)


class RequestedOutput(_Tolerant):
    """An output to send back."""

    name: OutputName = field("Which one.", "lower")
    parameters: OutputParameters | None = field("How it is to be sent.", {}, default=None)


class InferRequest(_Tolerant):
    """Rows to predict: one input of shape (rows, columns), or one input for each column."""

    model_config = example({"inputs": [_INPUT], "parameters": {"alpha": 0.1}})

    id: str | None = field("Comes back in the answer.", "42", default=None)
    parameters: InferParameters | None = field("What is asked about the rows.", {"alpha": 0.1}, default=None)
    inputs: Listed[InferInput] = field("The rows.", [_INPUT], min_length=1)
    outputs: Listed[RequestedOutput] | None = field(
        "All of them if omitted.", [{"name": "lower"}], default=None
    )


class TensorMetadata(Answer):
    """An input or an output."""

    name: str = field("Its name.", "lower")
    datatype: str = field("The type of its elements.", "FP64")
    shape: list[int] = field("Its size; -1 stands for any number of rows.", [-1])


class InferOutput(TensorMetadata):
    """One value for each row."""

    data: list[float | str] = field("An infinite number is written as the largest finite one.", [110.2])


class InferAnswer(Answer):
    """The sets, as tensors."""

    model_name: str = field("Name of the model.", "diabetes")
    model_version: str = field("Version of the model.", "1")
    id: str = field("The request's `id` or, without one, its id in the server's log.", "42")
    parameters: dict[str, float | str] = field(
        "`alpha`; `effective_alpha` with `adapt`; and the first message of each warning, under its code.",
        {"alpha": 0.1},
    )
    outputs: list[InferOutput] = field("In the order asked.", [])


class ModelMetadata(Answer):
    """What a model takes and gives."""

    name: str = field("Name of the model.", "diabetes")
    versions: list[str] = field("The current version, which is the only one served.", ["1"])
    platform: str = field("Always `conformald`.", "conformald")
    inputs: list[TensorMetadata] = field("One for each column, in the order of a row.", [])
    outputs: list[TensorMetadata] = field("The set and its certificate.", [])


class ServerMetadata(Answer):
    """What serves the protocol."""

    name: str = field("Always `conformald`.", "conformald")
    version: str = field("Its release.", "0.1.0")
    extensions: list[str] = field("The protocol's extensions that it speaks.", ["binary_tensor_data"])


class ServerHealth(Answer):
    """A probe that passed."""

    live: bool = field("Always true.", True)
    ready: bool = field("Whether a worker can serve.", True)


class ModelReady(Answer):
    """A model that can be asked."""

    name: str = field("Name of the model.", "diabetes")
    ready: bool = field("Always true.", True)
