"""The client of halfwidth, a streaming inference service."""

from halfwidth_client.async_client import AsyncClient, AsyncRemoteModel
from halfwidth_client.client import Client, RemoteModel
from halfwidth_client.errors import (
    ConflictError,
    DivergedError,
    HalfwidthError,
    NoAnswerError,
    NotFoundError,
    PartialError,
    ProducerError,
    QueueFullError,
    RefusedError,
)
from halfwidth_client.like import derive_spec
from halfwidth_client.producer import AsyncProducer, Producer
from halfwidth_client.results import (
    Contrast,
    FailedCheck,
    History,
    Intervals,
    ModelInfo,
    ModelSummary,
    Parameter,
    Point,
    Predictions,
    Receipt,
    Region,
    StopStatus,
    Update,
)

__all__ = [
    "AsyncClient",
    "AsyncProducer",
    "AsyncRemoteModel",
    "Client",
    "ConflictError",
    "Contrast",
    "DivergedError",
    "FailedCheck",
    "HalfwidthError",
    "History",
    "Intervals",
    "ModelInfo",
    "ModelSummary",
    "NoAnswerError",
    "NotFoundError",
    "Parameter",
    "PartialError",
    "Point",
    "Predictions",
    "Producer",
    "ProducerError",
    "QueueFullError",
    "Receipt",
    "RefusedError",
    "Region",
    "RemoteModel",
    "StopStatus",
    "Update",
    "derive_spec",
]
