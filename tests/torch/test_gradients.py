"""Gradients come from formulas in PyTorch's terms. `gradcheck` holds them to differences of the kernels' results."""

import pytest

from gpuhist import Step

pytestmark = pytest.mark.torch

#: A list or float is learned. A list of two is a value for each sample, unless the option is a pair.
SMOOTH = [
    ("gamma", {"exponent": [0.6, 1.7], "gain": 1.2}),
    ("log", {}),
    ("sigmoid", {"cutoff": [0.4, 0.6], "gain": 6.0}),
    ("curve", {"function": [0.1, 0.6, 0.5, 0.9]}),
    ("sharpen", {"size": 3, "amount": [0.3, 1.5]}),
    ("stretch", {"in_range": [0.2, 0.7], "out_range": [-1.0, 2.0]}),
    ("piecewise", {"points": [[0.3, 0.1], [0.6, 0.8]]}),
    ("window", {"low": [0.2, 0.3], "high": 0.8}),
    ("level_slice", {"low": 0.3, "high": 0.8}),
    ("stretch", {"in_range": [0.2, 0.7], "out_range": [0.9, 0.1]}),
    ("stretch", {"in_range": [0.2, 0.7], "dtype": "float64"}),
    ("local_mean", {"size": (2, 3)}),
    ("local_stats", {"size": 3}),
    ("local_normalize", {"size": 3, "mean": 0.4, "std": [0.1, 0.3], "max_gain": 1.5, "brightness": 0.6}),
    ("guided_filter", {"size": 3, "eps": [0.01, 0.1]}),
    ("guided_filter", {"size": (2, 3), "eps": 0.01, "guide": "grey"}),
    ("guided_filter", {"size": 3, "eps": 0.01, "guide": "color"}),
    ("homomorphic", {"low": [0.5, 0.8], "high": 1.3, "cutoff": 1.5}),
    ("homomorphic", {"shape": "butterworth", "order": 0.7, "cutoff": 1.5, "border": "wrap", "keep_brightness": False}),
]
#: The number of channels, and shared keywords.
SETTINGS = {
    "grey": (1, {}),
    "rgb": (3, {}),
    "gain and alpha": (4, {"color": "gain", "bgr": True}),
    "channels": (3, {"color": "channels", "value_range": (-0.5, 1.25)}),
    "lab": (3, {"color": "lab", "bgr": True}),
    "holes": (3, {"nodata": 0.5, "mask": True}),
}


def picture(torch, channels=3):
    return torch.rand(2, channels, 5, 6, dtype=torch.float64) * 0.9 + 0.05


def check(torch, function, *inputs, way="gradcheck"):
    inputs = [each.requires_grad_() for each in inputs]
    assert getattr(torch.autograd, way)(function, inputs, fast_mode=True, atol=1e-7, rtol=1e-4)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize(("name", "options"), SMOOTH)
def test_of_the_image_and_of_each_option(torch, ours, name, options, setting):
    channels, shared = SETTINGS[setting]
    learned = {key: torch.tensor(each).double() for key, each in options.items() if isinstance(each, float | list)}
    if "guide" in options:
        learned["guide"] = picture(torch, 1 if options["guide"] == "grey" else 3)
    shared, holes = dict(shared), torch.rand(2, channels, 5, 6) < 0.1 * ("nodata" in shared)
    if shared.pop("mask", False) and ("size" in options or name == "homomorphic"):
        shared["mask"] = torch.rand(2, 1, 5, 6) < 0.8

    def call(image, *values):
        found = getattr(ours, name)(
            image.masked_fill(holes, 0.5), **options | dict(zip(learned, values, strict=True)) | shared
        )
        return tuple(each.nan_to_num() for each in (found if isinstance(found, tuple) else [found]))

    check(torch, call, picture(torch, channels), *learned.values())


@pytest.mark.parametrize("border", ["reflect", "mirror", "nearest", "wrap", "constant"])
@pytest.mark.parametrize("size", [3, (2, 5), (14, 13)])
def test_every_border_and_size(torch, ours, border, size):
    check(torch, lambda image: ours.local_stats(image, size, border), picture(torch, 1))
    mask = torch.rand(5, 6) < 0.7
    check(torch, lambda image: ours.guided_filter(image, size, 0.02, None, border, mask=mask), picture(torch)[0, 0])


def test_second_gradients_and_an_image_that_guides_itself(torch, ours):
    check(torch, lambda image: ours.guided_filter(image, 4, 0.1, image), picture(torch, 1))
    check(torch, lambda image: ours.guided_filter(image, 4, 0.1, image), picture(torch, 1), way="gradgradcheck")


def test_a_frame_off_the_scale_is_stretched_by_channels(torch, ours):
    image = picture(torch) * torch.tensor([1, 3]).reshape(2, 1, 1, 1)
    check(torch, lambda image: ours.stretch(image, (0.2, 1.5)), image)


def test_a_chain_takes_its_luma_once(torch, ours):
    steps = ["gamma:exponent=0.2", "gamma:exponent=4", "local_mean:size=3", "log:color=gain", "homomorphic"]
    check(torch, ours.Pipeline(steps), picture(torch))


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_black_flat_and_nan_give_finite_gradients(torch, ours, dtype):
    image = torch.zeros(2, 3, 8, 8, dtype=getattr(torch, dtype))
    image[1], image[0, :, 2, 2] = 1, torch.nan
    given = image.requires_grad_(), torch.tensor(0.5, requires_grad=True)
    result = ours.homomorphic(ours.local_normalize(ours.gamma(*given, color="gain"), 3))
    assert all(each.isfinite().all() for each in torch.autograd.grad(result.nansum(), given))


def test_a_gamma_is_learned(torch, ours):
    image = picture(torch, 1).float()
    model = ours.Pipeline(Step("gamma", exponent=torch.nn.Parameter(torch.ones(1))))
    optimizer = torch.optim.Adam(model.parameters(), 0.05)
    for _ in range(120):
        optimizer.zero_grad()
        (model(image) - image**0.45).square().mean().backward()
        optimizer.step()
    assert model.state_dict()["step0_exponent"].item() == pytest.approx(0.45, abs=0.005)
    assert torch.equal(torch.func.functional_call(model, {"step0_exponent": torch.ones(1)}, image), image)


def test_straight_through(torch, ours):
    image, upstream = picture(torch).requires_grad_(), picture(torch)
    smoothed = ours.Pipeline("clahe", 3)
    for call in ours.clahe, ours.stretch, ours.Pipeline(["equalize", "median:size=3"]), smoothed:
        with pytest.raises(RuntimeError, match=r'has none; pass image.detach\(\), or gradient="straight_through"'):
            call(image)
        result = call(image, gradient="straight_through")
        smoothed.reset()
        assert torch.equal(result, call(image.detach()))
        assert torch.equal(torch.autograd.grad(result, image, upstream)[0], upstream)


def test_straight_through_between_smooth_steps(torch, ours):
    image = picture(torch, 1).requires_grad_()
    model = ours.Pipeline(["gamma:exponent=3", "equalize", "gamma:exponent=2"], gradient="straight_through")
    slopes = 3 * image**2 * 2 * ours.equalize(image.detach() ** 3)
    torch.testing.assert_close(torch.autograd.grad(model(image).sum(), image)[0], slopes)


def test_no_gradient_is_lost_in_silence(torch, ours):
    image, number = picture(torch), torch.tensor(2.0, requires_grad=True)
    with pytest.raises(RuntimeError, match=r"pass clip_limit.detach\(\)"):
        ours.clahe(image, number, gradient="straight_through")
    with pytest.raises(RuntimeError, match="of or to integers"):
        ours.gamma((image * 255).byte(), number)
    with pytest.raises(RuntimeError, match="moment has none"):
        ours.moment(image * number / 2, 1, gradient="straight_through")
    with pytest.raises(RuntimeError, match="forward-mode"):
        torch.func.jvp(ours.log, (image,), (image,))
    with pytest.raises(ValueError, match="did you mean 'straight_through'"):
        ours.clahe(image, gradient="straight")
