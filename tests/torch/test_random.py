import copy

import numpy as np
import pytest
from PIL import Image

from gpuhist import Step

pytestmark = pytest.mark.torch


def seeded(torch, seed=5):
    return torch.Generator().manual_seed(seed)


def exponents(found):
    """Of samples that were all one half."""
    return -found.flatten(1)[:, 0].log2()


def test_each_sample_draws_whether_to_act_and_how(torch, ours):
    image = torch.full((2000, 1, 2, 2), 0.5)
    drawn = exponents(ours.Random("gamma", 0.3, exponent=(2, 4))(image))
    changed = drawn[drawn != 1].sort().values
    assert len(changed) == pytest.approx(600, abs=70)
    assert (changed - torch.linspace(2, 4, len(changed))).abs().max() < 0.15
    assert (image == 0.5).all()


def test_it_is_reproducible_and_idle_in_eval_mode(torch, ours, batch):
    first = ours.Random(Step("clahe", tiles=2), 0.9, seeded(torch), clip_limit=(1, 40), color="channels")
    second, state = copy.deepcopy(first), torch.get_rng_state()
    results = first(batch), first(batch)
    assert not torch.equal(*results) and all(torch.equal(each, second(batch)) for each in results)
    assert torch.equal(state, torch.get_rng_state())
    assert first.eval()(batch) is batch


@pytest.mark.filterwarnings("ignore:This process", "ignore:This DataLoader")
@pytest.mark.parametrize("has_generator", [False, True])
def test_workers_and_epochs_differ(torch, ours, has_generator):
    def epochs():
        random = ours.Random("gamma", generator=seeded(torch) if has_generator else None, exponent=(1, 4))
        images = torch.full((4, 1, 2, 2), 0.5)
        loader = torch.utils.data.DataLoader(images, None, num_workers=2, collate_fn=random, generator=seeded(torch))
        return [each[0, 0, 0].item() for _ in range(2) for each in loader]

    found = epochs()
    assert len(set(found)) == 8 and found == epochs()


def test_in_one_graph_and_with_gradients(torch, ours):
    image = torch.full((50, 1, 2, 2), 0.5, requires_grad=True)
    random = ours.Random("gamma", 0.5, exponent=(2, 4))
    for call in random, torch.compile(random, fullgraph=True, backend="aot_eager"):
        drawn = exponents((found := call(image)).detach())
        assert 10 < (drawn == 1).sum() < 40 and not torch.equal(found, call(image))
        torch.testing.assert_close(torch.autograd.grad(found.sum(), image)[0][:, 0, 0, 0], drawn * 0.5 ** (drawn - 1))


def test_samples_as_torchvision_has_them(torch, ours, batch):
    """Its tensor types are told by their names, so these stand in for them."""
    kinds = {
        name: type(name, (torch.Tensor,), {"__module__": "torchvision.tv_tensors"})
        for name in ("Image", "Mask", "Video")
    }
    random, mask = ours.Random("gamma", exponent=(2, 4)), batch[0, 0].as_subclass(kinds["Mask"])
    picture = Image.fromarray(batch[0].permute(1, 2, 0).numpy())
    image, target, label = random(batch[0].as_subclass(kinds["Image"]), {"mask": mask, "pil": picture}, 7)
    assert type(image) is kinds["Image"] and target["mask"] is mask and label == 7
    assert np.array_equal(target["pil"], image.permute(1, 2, 0)) and image.sum() < batch[0].sum()
    clip = random(batch[[0, 0]].as_subclass(kinds["Video"]))
    assert torch.equal(*clip)
    image, labels = random(batch, given := torch.arange(2))
    assert labels is given and image.sum() < batch.sum()


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        ("clahe", {"tiles": (2, 8)}, "tiles cannot be drawn.*clip_limit"),
        ("gamma", {"exponent": (-1, 2)}, "exponent is -1"),
        ("gamma", {"exponent": (2, 1)}, "low below high"),
        ("gamma", {"exponnet": 2}, "did you mean 'exponent'"),
        ("gamma", {}, "needs exponent"),
        ("log", {"p": 2}, "p is 2"),
        ("pseudocolor", {}, "one like it"),
        ("stretch:dtype=uint8", {}, "has a dtype"),
    ],
)
def test_mistakes_are_named_at_once(ours, step, options, message):
    with pytest.raises(ValueError, match=message):
        ours.Random(step, **options)


def test_a_chain_gives_each_option_to_its_step(torch, ours, batch):
    random = ours.Random(["clahe:tiles=2", "gamma"], generator=seeded(torch), exponent=(0.5, 2), clip_limit=(1, 40))
    _, first, second = torch.rand((3, len(batch)), generator=seeded(torch), dtype=torch.float64).tolist()
    for found, sample, a, b in zip(random(batch), batch, first, second, strict=True):
        steps = Step("clahe", tiles=2, clip_limit=1 + 39 * b), Step("gamma", exponent=0.5 + 1.5 * a)
        assert torch.equal(found, ours.Pipeline(steps)(sample))
    with pytest.raises(ValueError, match="gain is an option of 2 of the steps gamma, sigmoid"):
        ours.Random(["gamma:exponent=2", "sigmoid"], gain=(1, 2))
