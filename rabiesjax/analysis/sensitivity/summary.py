"""What `rabiesjax sensitivity` shows, as plain data."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from rabiesjax.analysis.outputs import THRESHOLD_OUTPUTS, RunOutput, output_kernel, output_notices
from rabiesjax.analysis.overview import regime_notices
from rabiesjax.analysis.periods import long_run
from rabiesjax.analysis.sensitivity.elasticity import elasticities
from rabiesjax.analysis.sensitivity.global_sensitivity import checked_ranges, prcc, sobol
from rabiesjax.analysis.sensitivity.local_sensitivity import (
    eigenvalue_elasticities,
    equilibrium_elasticities,
    main_equilibrium,
    trajectory_elasticities,
)
from rabiesjax.analysis.sensitivity.sweeps import sweep
from rabiesjax.base.errors import InputError, RabiesError, check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_count
from rabiesjax.base.tabular import name_in
from rabiesjax.model.description import describe_model
from rabiesjax.model.doubts import ModelWarning, model_notices
from rabiesjax.model.model import Model
from rabiesjax.runtime.batching import Progress


def _content(model: Model, method: str, content: Mapping[str, Any]) -> dict[str, object]:
    notices = [*model_notices(model), *content.get("warnings", ())]
    return {"method": method, **content, "warnings": notices, "model": describe_model(model)}


def exact_content(
    model: Model, output: str | None, names: Mapping[str, tuple[float, float] | None]
) -> dict[str, object]:
    if any(names.values()):
        raise InputError("Exact indices hold at the model's own values. For ranges, use --method prcc, sobol or sweep.")
    if output is not None and output not in THRESHOLD_OUTPUTS:
        kernel = output_kernel(model, output)
        if not isinstance(kernel, RunOutput) or kernel.kind:
            raise InputError(f"Exact indices follow a state, as in STATE@TIME. For '{output}' use --method prcc.")
        times = np.linspace(0, kernel.times[-1], 101)
        indices = trajectory_elasticities(model, times, list(names) or None, [kernel.name])[kernel.name]
        return _content(model, "trajectory", {"output": kernel.name, "times": times, "indices": indices})

    for name in names:
        check_name(name, model.parameters, "parameter")
    failures: list[RabiesError] = []
    regime = long_run(model)

    def attempt(compute: Callable[[], dict[str, object]], wanted: bool) -> dict[str, object] | None:
        try:
            return compute() if wanted else None
        except RabiesError as error:
            failures.append(error)
            return None

    def chosen(indices: Mapping[str, object]) -> dict[str, object]:
        return {name: value for name, value in indices.items() if not names or name_in(name) in names}

    def at_equilibrium() -> dict[str, object]:
        equilibrium = main_equilibrium(model)
        indices = {state: chosen(row) for state, row in equilibrium_elasticities(model, equilibrium, 0.0).items()}
        return {**equilibrium.to_dict(), "elasticities": indices}

    content = {
        "elasticities": attempt(lambda: chosen(elasticities(model, regime)), output != "growth_rate"),
        "eigenvalue": attempt(
            lambda: chosen(eigenvalue_elasticities(model, time=regime)), output != "reproduction_number"
        ),
        "equilibrium": attempt(at_equilibrium, output is None and not regime.is_periodic),
    }
    if not any(content.values()) and failures:
        raise failures[0]
    reasons = dict.fromkeys(Notice("not_computed", str(error)) for error in failures)
    return _content(model, "exact", {**content, "warnings": [*reasons, *regime_notices(model, regime)]})


def sampled_content(
    model: Model,
    method: str,
    output: str | None,
    ranges: Mapping[str, tuple[float, float] | None],
    spread: float,
    samples: int | None,
    seed: int,
    progress: Progress | None,
) -> dict[str, object]:
    output = output or "reproduction_number"
    if method != "sweep":
        options = {} if samples is None else {"samples": samples}
        function = prcc if method == "prcc" else sobol
        indices = function(model, output, ranges or None, spread=spread, seed=seed, progress=progress, **options)
        return _content(model, method, asdict(indices))
    if len(ranges) not in (1, 2):
        raise InputError("A sweep takes one or two parameters, as in --vary phi_d=0:1 mu_d=0.05:0.2.")
    count = as_count(51 if samples is None else samples, "samples", 2, 10**6 if len(ranges) == 1 else 1000)
    grid = {name: np.linspace(*ends, count) for name, ends in checked_ranges(model, ranges, spread).items()}
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # The result carries them as notices.
        swept = sweep(model, grid, output, progress=progress)
    failed = int(np.sum(~np.isfinite(swept.values)))
    blank = Notice(
        "points_failed", f"The output could not be computed at {failed:,} points, which are blank.", failed=failed
    )
    return _content(
        model, method, asdict(swept) | {"warnings": [*output_notices(model, output), *[blank] * bool(failed)]}
    )
