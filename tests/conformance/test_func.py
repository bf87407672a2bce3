"""``torch.func``, against ordinary backward passes and finite differences on ``conv``."""

import torch
from torch import func

import torchwave as tw
from tests.conformance.cases import batch, build, every_case, learning_cases, reference
from tests.signals import close, noise


def along_a_plane(name):
    """A function of two numbers, which move the input and all parameters at once."""
    model, x = build(name), batch(1)
    state = {key: value.detach() for key, value in model.named_parameters()}
    moves, move = {key: noise(*value.shape, 2) for key, value in state.items()}, noise(*x.shape, 2)

    def function(t):
        moved = {key: value + moves[key] @ t for key, value in state.items()}
        return func.functional_call(model, moved, x + move @ t).sin().mean()

    return function


def slopes(function, t, step=1e-6):
    with tw.use_backend("conv"):
        moves = step * torch.eye(2).to(t)
        return torch.stack([function(t + h) - function(t - h) for h in moves], -1) / (2 * step)


@every_case
def test_first_derivatives(name):
    function, t = along_a_plane(name), noise(2) / 10
    expected = slopes(function, t)
    assert expected.abs().min() > 1e-5
    for transform in (func.grad, func.jacrev, func.jacfwd):
        close(transform(function)(t), expected, 1e-8)
    close(func.jvp(function, (t,), (t,))[1], expected @ t, 1e-8)


@every_case
def test_second_derivatives_in_every_order(name):
    function, t = along_a_plane(name), noise(2) / 10
    expected = slopes(func.grad(function), t)
    assert expected.abs().min() > 1e-5
    close(func.hessian(function)(t), expected, 1e-7)
    for outer, inner in [
        (func.jacrev, func.jacrev),
        (func.jacrev, func.jacfwd),
        (func.jacfwd, func.jacfwd),
    ]:
        close(outer(inner(function))(t), expected, 1e-7)


@every_case
def test_vmap_and_per_sample_gradients(name):
    model, x = build(name), batch(6).view(2, 3, 2, 11, 30)
    close(func.vmap(model, in_dims=1, out_dims=1)(x), torch.stack([model(part) for part in x]))
    state = dict(model.named_parameters())
    gradients = func.grad(
        lambda x, state: func.functional_call(model, state, x).sin().sum(), (0, 1)
    )
    of_x, of_state = func.vmap(gradients, (0, None))(x, state)
    for i, part in enumerate(x):
        for ours, right in zip([of_x, *of_state.values()], reference(model, part)[1:], strict=True):
            close(ours[i], right)


@learning_cases
def test_vmap_over_an_ensemble(name):
    models, x = [build(name) for _ in range(3)], batch()
    for parameter in torch.nn.ModuleList(models).parameters():
        parameter.data += noise(*parameter.shape)
    state = func.stack_module_state(models)
    y = func.vmap(lambda state: func.functional_call(models[0], state, x))(state)
    gradients = torch.autograd.grad(y.sin().sum(), list(state[0].values()))
    for i, model in enumerate(models):
        value, _, *expected = reference(model, x)
        close(y[i], value)
        for ours, right in zip(gradients, expected, strict=True):
            close(ours[i], right)


def test_vmap_returns_and_takes_coefficients():
    x = noise(4, 3, 19)
    c = func.vmap(lambda x: tw.dwt(x, "db2", level=2, dim=1))(x)
    close(c.flatten(), tw.dwt(x, "db2", level=2).flatten())
    close(func.vmap(lambda c: tw.idwt(c, "db2"))(c), x)


@every_case
def test_functionalize(name):
    model, x = build(name), batch()
    close(func.functionalize(model)(x), model(x))
