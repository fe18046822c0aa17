"""Under `torch.compile`, `torch.export` and tracing, and with tensors that have no values."""

import io

import numpy as np
import pytest
from PIL import Image

from gpuhist import Step
from gpuhist.ops.registry import OPERATIONS

from ..processes import python
from .test_functions import ARGUMENTS

pytestmark = [pytest.mark.torch, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


def calls_made_by(torch, function):
    seen = []

    class Watching(torch.utils._python_dispatch.TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, arguments=(), keywords=None):
            seen.extend([(operator, arguments)] * (operator.namespace == "gpuhist"))
            return operator(*arguments, **keywords or {})

    with Watching():
        function()
    return seen


def as_module(torch, function):
    return type("Model", (torch.nn.Module,), {"forward": lambda self, image: function(image)})()


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_passes_opcheck_and_takes_meta_tensors(torch, ours, batch, name):
    for shared in [{}] if name in ("pseudocolor", "color_lut") else [{"color": "luma"}, {"color": "channels"}]:
        call = lambda image: getattr(ours, name)(image, *ARGUMENTS.get(name, []), **shared)  # noqa: B023, E731
        ((operator, arguments),) = calls_made_by(torch, lambda: call(batch))  # noqa: B023
        torch.library.opcheck(operator, arguments)
        real, meta = (torch.utils._pytree.tree_leaves(call(each)) for each in (batch, batch.to("meta")))
        assert [(each.shape, each.stride(), each.dtype) for each in meta] == [
            (each.shape, each.stride(), each.dtype) for each in real
        ]


def test_opcheck_with_gradients_and_with_out(torch, ours, batch):
    image, exponent = (batch / 255).requires_grad_(), torch.tensor([0.5, 2.0], requires_grad=True)
    calls = calls_made_by(torch, lambda: (ours.gamma(image, exponent), ours.guided_filter(image, 4, 0.1)))
    calls += calls_made_by(torch, lambda: ours.clahe(batch, out=torch.empty_like(batch)))
    assert len(calls) == 3
    for operator, arguments in calls:
        torch.library.opcheck(operator, arguments)


def test_one_graph_serves_changing_sizes(torch, ours):
    pipeline, graphs = ours.Pipeline(["log", Step("specify", target=lambda x: x * x), "clahe"]), []

    def model(image):
        image = ours.gamma(pipeline(image / 2), image.mean((1, 2, 3)) + 0.5)
        image = ours.apply_lut((image * 255).byte(), ours.equalization_lut(ours.histogram((image * 255).byte())))
        return ours.local_stats(ours.specify(image, np.sqrt), 3, color="luma").std + ours.moment(image, 1).sum()

    def backend(graph, inputs):
        graphs.append(graph)
        return torch._dynamo.lookup_backend("aot_eager")(graph, inputs)

    compiled = torch.compile(model, fullgraph=True, dynamic=True, backend=backend)
    for shape in (2, 3, 12, 14), (5, 3, 20, 9), (4, 3, 8, 31):
        image = torch.rand(shape)
        torch.testing.assert_close(compiled(image), model(image))
    assert len(graphs) == 1


def test_a_number_that_changes_is_followed(torch, ours, batch):
    compiled = torch.compile(lambda image, power: ours.gamma(image, power), fullgraph=True, backend="aot_eager")
    for power in 0.5, 0.7, 1.9:
        assert torch.equal(compiled(batch, power), ours.gamma(batch, power))


@pytest.mark.slow
def test_the_default_compiler_trains_and_writes_in_place(torch, ours, batch):
    def model(image, exponent):
        return ours.guided_filter(ours.gamma(image * 0.9, exponent), 4, 0.01).square().sum()

    given = (batch / 255).requires_grad_(), torch.tensor(0.7, requires_grad=True)
    found, wanted = (torch.autograd.grad(each(*given), given) for each in (torch.compile(model, fullgraph=True), model))
    torch.testing.assert_close(found, wanted, rtol=1e-3, atol=1e-4)
    wanted = ours.equalize(batch)
    torch.compile(lambda image: ours.equalize(image, out=image), fullgraph=True)(batch)
    assert torch.equal(batch, wanted)


@pytest.mark.parametrize("strict", [False, True])
def test_an_exported_model_runs_in_a_new_process(torch, ours, batch, tmp_path, strict):
    Image.fromarray(batch[0].permute(1, 2, 0).numpy() // 2).save(tmp_path / "reference.png")
    steps = ["clahe:tiles=2", Step("match", reference=tmp_path / "reference.png"), "stretch:dtype=float32"]
    model = torch.nn.Sequential(ours.Pipeline(steps), torch.nn.Conv2d(3, 2, 3))
    free = torch.export.Dim.DYNAMIC
    exported = torch.export.export(model, (batch,), dynamic_shapes=({0: free, 2: free, 3: free},), strict=strict)
    torch.export.save(exported, tmp_path / "model.pt2")
    (tmp_path / "reference.png").unlink()
    other = torch.randint(256, (3, 3, 9, 20), dtype=torch.uint8)
    torch.save((other, model(other)), tmp_path / "given.pt")
    if strict:
        torch.testing.assert_close(exported.module()(other), model(other))
        return
    python(f"""
import torch, gpuhist.torch
image, wanted = torch.load({str(tmp_path / "given.pt")!r})
torch.testing.assert_close(torch.export.load({str(tmp_path / "model.pt2")!r}).module()(image), wanted)
""")


def test_a_trace_follows_its_input(torch, ours):
    last = as_module(torch, lambda image: ours.local_mean(image, 3))
    model = torch.nn.Sequential(ours.Pipeline("clahe"), last)
    example, other = torch.rand(2, 1, 3, 16, 16)
    torch.jit.save(torch.jit.trace(model, example), stored := io.BytesIO())
    assert torch.equal(torch.jit.load(io.BytesIO(stored.getvalue()))(other), model(other))
    graph = torch.fx.experimental.proxy_tensor.make_fx(model)(example)
    assert torch.equal(graph(other), model(other))


@pytest.mark.parametrize(("steps", "smoothing", "reason"), [("clahe", 5, "smoothing"), (np.flipud, 0, "a function")])
def test_what_no_graph_can_hold_is_refused_with_the_reason(torch, ours, batch, steps, smoothing, reason):
    model = ours.Pipeline(steps, smoothing)
    for record in torch.jit.trace, torch.export.export:
        with pytest.raises(RuntimeError, match=f"cannot be traced or exported with {reason}"):
            record(model, (batch,))
    with pytest.raises(Exception, match="cannot hold gpuhist's smoothing"):
        torch.compile(model, fullgraph=True, backend="eager")(batch)
    torch.compiler.reset()
    assert torch.equal(torch.compile(model, backend="eager")(batch), ours.Pipeline(steps, smoothing)(batch))
    assert model(batch.to("meta")).shape == batch.shape


def test_onnx_is_refused(torch, ours, batch):
    with pytest.raises(RuntimeError, match="no ONNX form"):
        torch.onnx.export(ours.Pipeline("clahe"), (batch,), io.BytesIO(), dynamo=False)


def test_the_text_that_exported_programs_store_keeps_its_meaning(torch, ours, batch):
    call = '["Pipeline", {"steps": [["gamma", {"exponent": {"@tensor": 0}}], ["median", {"size": [1, 3]}]]}]'
    (found,) = torch.ops.gpuhist.run(batch[:, :1], [exponents := torch.tensor([0.5, 2])], call)
    assert torch.equal(found, ours.median(ours.gamma(batch[:, :1], exponents), (1, 3)))
