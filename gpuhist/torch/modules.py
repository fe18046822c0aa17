"""`Pipeline` and `Random` as modules."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils._pytree import tree_flatten, tree_unflatten

from .. import pipeline
from ..base import checks
from ..base.arrays import as_image
from ..base.types import Gradient
from ..ops.keywords import SHARED
from ..ops.registry import GIVES, OPERATIONS, per_frame_options
from ..steps import Step, Steps, find_step, named
from . import operators
from .calls import PIPELINE, NotStorable, Options, decoded, encoded, tensors_in
from .functions import sampled
from .layout import is_recorded


class _Steps(torch.nn.Module):
    """A module whose parameters are those among its steps' options."""

    def _take(self, steps: Iterable[Step]) -> None:
        self._steps = [(step.name, _options_of(step)) for step in steps]
        for index, (_, own) in enumerate(self._steps):
            for key, value in own.items():
                for at, each in enumerate(tensors_in(value)):
                    if isinstance(each, torch.nn.Parameter):
                        self._parameters.setdefault(_parameter_name(index, key, at), each)

    def _current(self, dtype: torch.dtype, shared: Options) -> list[tuple[str, Options]]:
        """The steps, with the parameters that the module has now."""
        steps: list[tuple[str, Options]] = []
        for index, (name, own) in enumerate(self._steps):
            own = {key: self._with_parameters(index, key, value, [0]) for key, value in own.items()}
            steps.append((name, sampled(own, dtype, shared)))
            if own.get("dtype") is not None:
                dtype, shared = getattr(torch, own["dtype"], dtype), {}
        return steps

    def _with_parameters(self, index: int, key: str, value: Any, seen: list[int]) -> Any:
        if type(value) is tuple:
            return tuple(self._with_parameters(index, key, each, seen) for each in value)
        if not isinstance(value, torch.Tensor):
            return value
        seen[0] += 1
        return getattr(self, _parameter_name(index, key, seen[0] - 1), value)


def _parameter_name(index: int, key: str, at: int) -> str:
    return f"step{index}_{key}_{at}" if at else f"step{index}_{key}"


def _options_of(step: Step) -> dict[str, Any]:
    """Those that were given, and what was read from the files that they name."""
    read = {key: value for key, value in step._arguments.items() if key in step._files or key not in step.options}
    own = {**step.options, **read} if step._files else dict(step.options)
    return {key: _with_tensors(key, value) for key, value in own.items()}


def _with_tensors(key: str, value: Any) -> Any:
    """In plain terms, where a graph can hold it. A strict export would lose the values of a NumPy array."""
    try:
        return decoded(*encoded("", {key: value}))[1][key]
    except NotStorable:
        return value


class Pipeline(_Steps):
    """`gpuhist.Pipeline` as a module, with the same arguments, and `gradient` as the functions take it.

    Options that are `torch.nn.Parameter` become its parameters. With `smoothing`, the batch is taken as frames in order
    of time; then, as with `bars`, `deflicker` or a function among the steps, no graph can hold it.
    """

    def __init__(self, steps: Steps, smoothing: float = 0, *, gradient: Gradient | None = None, **options: Any) -> None:
        super().__init__()
        self._axis = {key: options.pop(key) for key in options.keys() & {"channel_axis"}}
        self._pipeline, self._gradient = pipeline.Pipeline(steps, smoothing, **options), gradient
        self._prepare()

    def _prepare(self) -> None:
        own = self._pipeline
        self._take(named(own.steps))
        self._shared = {**own._shared, **self._axis, "gradient": self._gradient}
        self._has_tensors = any(tensors_in(list(step.options.values())) for step in named(own.steps))
        self._obstacle = (
            "smoothing, bars or deflicker"
            if own._timeline
            else "a function"
            if len(self._steps) < len(own.steps)
            else ""
        )
        if self._obstacle and self._parameters:
            raise ValueError(f"steps has a Parameter, which cannot be learned with {self._obstacle}; pass a number")

    def forward(self, frames: torch.Tensor, **shared: Any) -> torch.Tensor:
        options = {**self._shared, **shared}
        if self._obstacle or self._is_plain(frames):
            options["steps"] = self._steps
            return operators.outside_graphs(PIPELINE, frames, options, self._obstacle, self._pipeline)
        options.pop("timestamps", None)
        options["steps"] = self._current(frames.dtype, options)
        return operators.call(PIPELINE, frames, options)

    def _is_plain(self, frames: Any) -> bool:
        """Whether nothing needs the operator. The pipeline then keeps its tables, and the memory of CUDA graphs."""
        if not isinstance(frames, torch.Tensor):
            return True
        return not (is_recorded(frames) or self._has_tensors or (frames.requires_grad and torch.is_grad_enabled()))

    def reset(self) -> None:
        """Forget the frames seen so far."""
        self._pipeline.reset()

    def extra_repr(self) -> str:
        return repr(self._pipeline).removeprefix("Pipeline(").removesuffix(")")

    def __getstate__(self) -> dict[str, Any]:
        made = ("_steps", "_shared", "_has_tensors", "_obstacle")
        return {key: value for key, value in super().__getstate__().items() if key not in made}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"_gradient": None} | state)
        self._prepare()


class Random(_Steps):
    """A step or a chain, with options that are drawn anew for each sample. In `eval()` mode it changes nothing.

    It takes an image or a batch, whose first axis counts the samples. Like torchvision's v2 transforms it also takes a
    PIL image, and nested samples, in which boxes, masks and labels stay as they are.

    Parameters
    ----------
    step : Step or str, or a list of them
        An operation that returns an image like its input, with any fixed options. A list runs as a `Pipeline` does,
        which is faster than a module for each; every option goes to the one step that has it.
    p : float, default 1.0
        The chance that a sample is changed.
    generator : torch.Generator or None, default None
        None is PyTorch's own. In a `DataLoader`'s worker it is mixed with the worker's seed, so that no two workers
        or epochs draw alike.
    **ranges
        `(low, high)`, to draw an option that is one real number evenly from. Any other value is a fixed option, a
        shared keyword or `gradient`.
    """

    def __init__(
        self,
        step: Step | str | Sequence[Step | str],
        p: float = 1.0,
        generator: torch.Generator | None = None,
        **ranges: Any,
    ) -> None:
        super().__init__()
        self.p, self.generator = checks.number("p", p, 0, 1), generator
        if not isinstance(generator, torch.Generator | None):
            raise TypeError(f"generator is {generator!r}; pass a torch.Generator, or None")
        self._shared = {key: ranges.pop(key) for key in list(ranges) if key in (*SHARED, "gradient")}
        pairs = {key: value for key, value in ranges.items() if isinstance(value, tuple | list)}
        self.ranges = {key: checks.interval(key, value, empty=True) for key, value in pairs.items()}
        steps: list[Any] = list(step) if isinstance(step, list | tuple) else [step]
        if not steps:
            raise ValueError("step is empty; pass a name such as 'clahe'")
        names = [each.name if isinstance(each, Step) else str(each).partition(":")[0].strip() for each in steps]
        #: For each option, the place of its step.
        self._owners = {key: _owner(key, names) for key in ranges}
        self._take(self._checked(at, each, names[at], ranges) for at, each in enumerate(steps))
        self._worker_seed: int | None = None

    def _checked(self, at: int, step: Step | str, name: str, options: Options) -> Step:
        if name == "deflicker" or GIVES.get(name) == "colors":
            raise ValueError(f"step is {name!r}, which does not turn each sample into one like it; pass another")
        own = {key: value for key, value in options.items() if self._owners[key] == at}
        for key in own.keys() & self.ranges.keys() if name in OPERATIONS else ():
            if key not in per_frame_options(name):
                raise ValueError(
                    f"{key} cannot be drawn for each sample; fix it as in Step({name!r}, {key}=...). "
                    f"The options of {name} that can are: {', '.join(per_frame_options(name)) or 'none'}"
                )
        text, fixed = (name, {**step.options, **step._files}) if isinstance(step, Step) else (step, {})
        for end in 1, 0:  # both ends must be allowed
            made = Step(text, **fixed | own | {key: ends[end] for key, ends in self.ranges.items() if key in own})
        if made.options.get("dtype") is not None:
            raise ValueError("step has a dtype, but samples that are left alone keep theirs; convert them apart")
        return made

    def forward(self, *inputs: Any) -> Any:
        given = inputs[0] if len(inputs) == 1 else inputs
        if not self.training:
            return given
        if type(given) is torch.Tensor:
            return self._changed(given, self._drawn(given, 3))
        leaves, structure = tree_flatten(given)
        places = [at for at, each in enumerate(leaves) if _kind(each) in ("Image", "Video", "PIL")]
        places = places or [at for at, each in enumerate(leaves) if _kind(each) == "Tensor"][:1]
        if not places:
            raise TypeError("Random got no image; pass a tensor or a PIL image")
        draws = None
        for at in places:
            leaf, kind = leaves[at], _kind(leaves[at])
            image = _of_pillow(leaf) if kind == "PIL" else leaf.as_subclass(torch.Tensor) if kind != "Tensor" else leaf
            draws = self._drawn(image, 4 if kind == "Video" else 3) if draws is None else draws
            image = self._changed(image, draws)
            leaves[at] = (
                _to_pillow(image) if kind == "PIL" else image.as_subclass(type(leaf)) if kind != "Tensor" else image
            )
        return tree_unflatten(leaves, structure)

    def _drawn(self, image: torch.Tensor, own_axes: int) -> torch.Tensor:
        """Numbers from 0 to 1, on the host: whether to act, and then each option. A batch has a column a sample."""
        shape = (1 + len(self.ranges), *image.shape[: int(image.ndim > own_axes)])
        if self.generator is None:
            return torch.rand(shape, dtype=torch.float64, device="cpu")
        worker = torch.utils.data.get_worker_info()
        if worker is not None and worker.seed != self._worker_seed:
            own = torch.randint(1 << 62, (), generator=self.generator, device=self.generator.device).item()
            seed = np.random.SeedSequence([own, worker.seed]).generate_state(1, np.uint64).item()
            self.generator, self._worker_seed = torch.Generator(self.generator.device).manual_seed(seed), worker.seed
        return torch.rand(shape, generator=self.generator, dtype=torch.float64, device=self.generator.device).cpu()

    def _changed(self, image: torch.Tensor, draws: torch.Tensor) -> torch.Tensor:
        acts, is_known = draws[0] < self.p, not is_recorded(image)
        if self.p == 1 or (is_known and acts.all()):
            return self._applied(image, draws)
        if is_known and not acts.any():
            return image
        if is_known and not self._has_arrays():
            chosen = acts.nonzero()[:, 0].to(image.device)
            return image.clone().index_copy_(0, chosen, self._applied(image[chosen], draws[:, acts]))
        acts = acts.to(image.device).reshape(*acts.shape, *[1] * (image.ndim - acts.ndim))
        return torch.where(acts, self._applied(image, draws), image)

    def _has_arrays(self) -> bool:
        """They may go with the samples one to one."""
        return any(getattr(value, "ndim", 0) for _, own in self._steps for value in (self._shared | own).values())

    def _applied(self, image: torch.Tensor, draws: torch.Tensor) -> torch.Tensor:
        steps = self._current(image.dtype, self._shared)
        drawn = {key: low + (high - low) * draws[1 + at] for at, (key, (low, high)) in enumerate(self.ranges.items())}
        steps = [
            (name, {**own, **{key: value for key, value in drawn.items() if self._owners[key] == at}})
            for at, (name, own) in enumerate(steps)
        ]
        if len(steps) == 1 and GIVES[steps[0][0]] == "image":
            return operators.call(steps[0][0], image, {**self._shared, **steps[0][1]})
        return operators.call(PIPELINE, image, {**self._shared, "steps": steps})

    def extra_repr(self) -> str:
        names = [name for name, _ in self._steps]
        fixed = {key: value for _, own in self._steps for key, value in own.items()}
        options = {"p": self.p} | fixed | self.ranges | self._shared
        shown = names if names[1:] else names[0]
        return ", ".join([repr(shown), *(f"{key}={value!r}" for key, value in options.items())])


def _owner(key: str, names: Sequence[str]) -> int:
    """A single step gets any option, and says itself what is wrong with it."""
    places = [at for at, name in enumerate(names) if len(names) == 1 or key in find_step(name).options]
    if len(places) != 1:
        raise ValueError(f"{key} is an option of {len(places)} of the steps {', '.join(names)}; it must be of one")
    return places[0]


def _kind(value: Any) -> str:
    """ "PIL", "Tensor", the name of one of torchvision's tensor types, or nothing."""
    for each in type(value).__mro__:
        if each.__module__.startswith("torchvision.") or each is torch.Tensor:
            return each.__name__
        if each.__module__ == "PIL.Image":
            return "PIL"
    return ""


def _of_pillow(picture: Any) -> torch.Tensor:
    return torch.from_numpy(np.atleast_3d(np.array(as_image(picture, "image")))).movedim(-1, 0)


def _to_pillow(image: torch.Tensor) -> Any:
    return sys.modules["PIL.Image"].fromarray(image.movedim(0, -1).squeeze(-1).numpy())
