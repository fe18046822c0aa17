"""The two operators that every call goes through, `gpuhist::run` and `gpuhist::run_into`, and the way to them."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.autograd import forward_ad

from ..base import checks
from ..base.types import GRADIENTS
from ..ops.local_stats import LocalStats
from ..ops.registry import OPERATIONS, parameters_of, per_frame_options
from . import gradients
from .calls import PIPELINE, NotStorable, Options, decoded, encoded, steps_in, tensors_in
from .eager import fill
from .layout import empty_results, is_recorded

_INPUTS = "Tensor image, Tensor[] tensors, str call"


def _run(image: torch.Tensor, tensors: list[torch.Tensor], call: str) -> list[torch.Tensor]:
    name, options = _decoded(call, tensors)
    fill(name, image, options, outs := empty_results(name, image, options))
    return outs


def _run_fake(image: torch.Tensor, tensors: list[torch.Tensor], call: str) -> list[torch.Tensor]:
    name, options = _decoded(call, tensors)
    return empty_results(name, image, options)


def _run_into(image: torch.Tensor, tensors: list[torch.Tensor], call: str, outs: list[torch.Tensor]) -> None:
    name, options = _decoded(call, tensors)
    fill(name, image, options, outs)


def _decoded(call: str, tensors: Sequence[torch.Tensor]) -> tuple[str, Options]:
    name, options = decoded(call, tensors)
    options.pop("gradient", None)
    return name, options


def _keep(ctx: Any, inputs: Any, output: list[torch.Tensor]) -> None:
    image, tensors, ctx.call = inputs
    name, options = decoded(ctx.call, tensors)
    gradients.check(name, image, options, output)
    ctx.save_for_backward(image, *tensors)


def _backward(ctx: Any, upstream: list[torch.Tensor]) -> Any:
    """It runs the call again as PyTorch's own operations, and so keeps nothing but the inputs."""
    is_nested, needed = torch.is_grad_enabled(), [ctx.needs_input_grad[0], *ctx.needs_input_grad[1]]
    with torch.enable_grad(), torch.autocast(ctx.saved_tensors[0].device.type, enabled=False):
        inputs = [
            each.view_as(each) if is_nested else each.detach().requires_grad_(needs)
            for each, needs in zip(ctx.saved_tensors, needed, strict=True)
        ]
        name, options = decoded(ctx.call, inputs[1:])
        results = gradients.results(name, inputs[0], options)
        wanted = [each for each, needs in zip(inputs, needed, strict=True) if needs]
        found = iter(torch.autograd.grad(results, wanted, upstream, create_graph=is_nested, materialize_grads=True))
    of_image, *of_tensors = (next(found) if needs else None for needs in needed)
    return of_image, of_tensors, None


run = torch.library.custom_op("gpuhist::run", _run, mutates_args=(), schema=f"({_INPUTS}) -> Tensor[]")
run.register_fake(_run_fake)
run.register_autograd(_backward, setup_context=_keep)
run_into = torch.library.custom_op(
    "gpuhist::run_into", _run_into, mutates_args=("outs",), schema=f"({_INPUTS}, Tensor(a!)[] outs) -> ()"
)
run_into.register_fake(lambda *_: None)


def _call(name: str, image: torch.Tensor, options: Options) -> Any:
    """Check a call, and hand it to an operator if a graph can hold it."""
    _check(name, image, options)
    options = {key: value if _may_vary(name, key) else _whole_numbers(value) for key, value in options.items()}
    outs = _outs(name, options)
    try:
        call, tensors = encoded(name, {key: value for key, value in options.items() if key != "out" or not outs})
        if not all(isinstance(out, torch.Tensor) for out in outs):
            raise NotStorable("an out that is no tensor")
    except NotStorable as reason:
        return outside_graphs(name, image, options, str(reason))
    _refuse_forward_mode([image, *tensors])
    if not outs:
        return _returned(torch.ops.gpuhist.run.default(image, tensors, call))
    _refuse_gradient_with_out([image, *tensors, *outs])
    torch.ops.gpuhist.run_into.default(image, tensors, call, outs)
    return _returned(outs)


#: The compiler's front end takes this whole. The stages after it look inside, and find the operator.
call: Callable[[str, torch.Tensor, Options], Any] = torch.compiler.allow_in_graph(_call)


def _outside_graphs(
    name: str, image: torch.Tensor, options: Options, reason: str, function: Callable[..., Any] | None = None
) -> Any:
    """Run a call that no graph can hold, as it has what `reason` says."""
    _check(name, image, options)
    if is_recorded(image) and not image.is_meta:
        raise RuntimeError(f"gpuhist's {name} cannot be traced or exported with {reason}; call it outside the graph")
    given = [image, *tensors_in([list(own.values()) for _, own in steps_in(name, options)])]
    _refuse_forward_mode(given)
    own = {key: value for key, value in options.items() if key not in ("out", "gradient")}
    if outs := _outs(name, options):
        _refuse_gradient_with_out([*given, *tensors_in(outs)])
    results = outs or empty_results(name, image, own)
    if is_wanted := _wants_gradient(given):
        gradients.check(name, image, options, results, reason)
    if not image.is_meta:
        with torch.no_grad():
            fill(name, image, own, results, function)
    torch.autograd.graph.increment_version(tensors_in(outs))
    return gradients.StraightThrough.apply(image, *results) if is_wanted else _returned(results)


outside_graphs: Callable[..., Any] = torch.compiler.disable(
    _outside_graphs, reason="A graph cannot hold gpuhist's smoothing, bars, deflicker or Python functions"
)


def _check(name: str, image: Any, options: Options) -> None:
    if not isinstance(image, torch.Tensor):
        raise TypeError(f"image is a {type(image).__name__}; pass a tensor, or use the functions of gpuhist itself")
    if options.get("gradient") is not None:
        checks.choice("gradient", options["gradient"], GRADIENTS)
    if name in OPERATIONS:
        for key in options.keys() - parameters_of(name).keys() - {"gradient"}:
            raise TypeError(checks.unknown_name(name, "argument", key, parameters_of(name)))
    if (torch.jit.is_tracing() or torch.compiler.is_exporting()) and torch.onnx.is_in_onnx_export():
        raise RuntimeError("gpuhist's operators have no ONNX form; export the model without them, or use torch.export")
    if image.ndim > 3 and "channel_axis" not in options:
        _warn_of_volume(name, image, options)


def _warn_of_volume(name: str, image: torch.Tensor, options: Options) -> None:
    tiles = [own.get("tiles") for _, own in steps_in(name, options)]
    if any(isinstance(each, tuple | list) and len(each) == 3 for each in tiles) and (
        image.shape[-4] == 1 or image.shape[-3] not in (1, 3)
    ):
        warnings.warn(
            f"a tensor of shape {tuple(image.shape)} is read as a depth of {image.shape[-4]} with {image.shape[-3]} "
            f"channels; pass channel_axis={image.ndim - 4} if its depth is {image.shape[-3]}, or else channel_axis=-3",
            stacklevel=5,
        )


def _may_vary(name: str, key: str) -> bool:
    return key == "steps" if name == PIPELINE else name in OPERATIONS and key in per_frame_options(name)


def _whole_numbers(value: Any) -> Any:
    """A size or a count may set a result's shape, so it cannot stay a tensor."""
    if isinstance(value, torch.Tensor) and value.ndim == 0 and not value.is_floating_point():
        return value.item()
    return type(value)(map(_whole_numbers, value)) if type(value) in (tuple, list) and tensors_in(value) else value


def _outs(name: str, options: Options) -> list[Any]:
    if (out := options.get("out")) is None:
        return []
    return list(out) if name == "local_stats" and isinstance(out, tuple | list) else [out]


def _returned(results: Sequence[torch.Tensor]) -> Any:
    return results[0] if len(results) == 1 else LocalStats(*results)


def _wants_gradient(tensors: Sequence[torch.Tensor]) -> bool:
    return torch.is_grad_enabled() and any(each.requires_grad for each in tensors)


def _refuse_gradient_with_out(tensors: Sequence[torch.Tensor]) -> None:
    if _wants_gradient(tensors):
        raise RuntimeError("a tensor requires a gradient, but a call with out= has none; pass no out")


def _refuse_forward_mode(tensors: Sequence[torch.Tensor]) -> None:
    if any(forward_ad.unpack_dual(each).tangent is not None for each in tensors):
        raise RuntimeError("gpuhist has no forward-mode gradients; use backward or torch.autograd.grad")
