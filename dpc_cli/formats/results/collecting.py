"""The result that a file would hold, without the file."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dpc_cli.base.ascending import union
from dpc_cli.design.tasks import TaskSet
from dpc_cli.formats.hdf5.opening import encoded
from dpc_cli.formats.results.model_sections import feature_sections, model_sections
from dpc_cli.formats.results.resultfile import PROVENANCE, Section, point_values, result_attributes
from dpc_cli.model.records import PathPoint
from dpc_cli.model.result_data import ResultData


def collect(
    data: TaskSet, points: Iterable[PathPoint], header: Mapping[str, Any], with_survivors: bool, more: Iterable[Section]
) -> ResultData:
    """From the arguments of `write_result`."""
    points, attributes = list(points), result_attributes(data, header)
    models, rows = [point.model for point in points], [point_values(point, data.n_features) for point in points]
    groups: dict[str, dict[str, Any]] = {}
    for path in rows[0]:
        group, _, name = path.rpartition("/")
        groups.setdefault(group, {})[name] = np.array([row[path] for row in rows])
    entered = union(*(model.features for model in models)).astype(np.int64)
    for name, values in (
        *model_sections(data).items(),
        *feature_sections(data, entered, header["options"]).items(),
        *more,
    ):
        groups.setdefault(name, {}).update({key: _plain(value) for key, value in values.items()})
    coef = _lists([model.features for model in models])
    coef["values"] = np.concatenate([model.coef for model in models])
    coef["row_norms"] = np.concatenate([model.row_norms for model in models])
    return ResultData(
        **groups.pop(""),
        screening=groups.pop("screening"),
        timings=groups.pop("timings"),
        sections=groups,
        lambda_max=float(attributes["lambda_max"]),
        tol=float(attributes["tol"]),
        n_features=data.n_features,
        n_samples=np.array([len(task.rows) for task in data.tasks]),
        task_names=_names(data.task_names),
        feature_names=None if data.feature_names is None else _names(data.feature_names),
        feature_info={name: _names(column) for name, column in data.feature_info.items()},
        feature_numbers=data.feature_numbers,
        covariate_names=None if data.covariate_names is None else _names(data.covariate_names),
        provenance={**{name: attributes[name] for name in PROVENANCE}, "options": json.loads(attributes["options"])},
        _coef=coef,
        _survivors=_lists([point.survivors for point in points]) if with_survivors else None,
        _version=attributes["format_version"],
    )


def _lists(features: list[Any]) -> dict[str, Any]:
    return {"indptr": np.cumsum([0, *map(len, features)]), "features": np.concatenate(features).astype(np.int64)}


def _names(names: Iterable[str]) -> list[str]:
    return [name.decode() for name in encoded(list(names))]


def _plain(value: Any) -> Any:
    """A copy, so that a result shares no memory with the caller's arrays."""
    return value.item() if isinstance(value, np.generic) else value.copy() if isinstance(value, np.ndarray) else value
