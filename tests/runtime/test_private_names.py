"""The private names of PyTorch that the package uses: each exists, and few files know of them."""

import ast
import pkgutil

import pytest
import torch

from tests.signals import ROOT
from torchwave.runtime.internals import assume_constant_result

FILES_THAT_MAY = {
    "runtime/tracing.py",
    "runtime/internals.py",
    "runtime/pytrees.py",
    "engine/cpu/threads.py",
}

PRIVATE_NAMES = [
    "torch._C._DisableFuncTorch",
    "torch._C.DisableTorchFunction",
    "torch._C.__file__",
    "torch._C._are_functorch_transforms_active",
    "torch._C._functorch.get_interpreter_stack",
    "torch._C._functorch.get_unwrapped",
    "torch._C._functorch.is_functorch_wrapped_tensor",
    "torch._C._get_fp32_precision_getter",
    "torch._C._get_tracing_state",
    "torch._C._has_storage",
    "torch._C._is_tracing",
    "torch._C._len_torch_dispatch_stack",
    "torch._C._set_tracing_state",
    "torch._assert_async",
    "torch._convolution",
    "torch._foreach_copy_",
    "torch.autograd.forward_ad._current_level",
    "torch.utils._python_dispatch._disable_current_modes",
    "torch.utils._pytree.SequenceKey",
    "torch.utils._pytree.register_pytree_node",
    "torch.utils._pytree.tree_leaves",
    "torch.utils.data._utils.collate.collate",
    "torch.utils.data._utils.collate.default_collate_fn_map",
]
PRIVATE_TENSOR_ATTRIBUTES = ["_base", "_is_zerotensor", "_version"]


def dotted_names(tree):
    """Every name that a module imports or reaches through an import, spelt in full."""
    imported = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported |= {alias.asname or alias.name: alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported |= {
                alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names
            }

    attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    names = set(imported.values())
    for node in attributes:
        first, _, rest = ast.unparse(node).partition(".")
        if first in imported and rest.replace(".", "").isidentifier():
            names.add(f"{imported[first]}.{rest}")

    # Of `torch._C` and `torch._C._is_tracing`, only the longer is a use.
    return {name for name in names if not any(other.startswith(f"{name}.") for other in names)}


def private_uses(path):
    tree = ast.parse(path.read_text())
    uses = {
        name
        for name in dotted_names(tree)
        if name.startswith("torch.")
        and any(part.startswith("_") and not part.endswith("__") for part in name.split("."))
    }
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    return uses | (attributes & set(PRIVATE_TENSOR_ATTRIBUTES))


def test_the_list_is_whole_and_only_a_few_files_use_it():
    package = ROOT / "torchwave"
    uses = {
        path.relative_to(package).as_posix(): private_uses(path) for path in package.rglob("*.py")
    }
    assert {name for name, found in uses.items() if found} == FILES_THAT_MAY
    assert set().union(*uses.values()) == {*PRIVATE_NAMES, *PRIVATE_TENSOR_ATTRIBUTES}


@pytest.mark.parametrize("name", PRIVATE_NAMES)
def test_pytorch_has_the_name(name):
    assert pkgutil.resolve_name(name) is not None


@pytest.mark.parametrize("name", PRIVATE_TENSOR_ATTRIBUTES)
def test_a_tensor_has_the_attribute(name):
    assert hasattr(torch.zeros(1), name)


def test_our_mark_of_a_constant_function_is_the_one_that_pytorch_sets():
    def ours():
        pass

    def theirs():
        pass

    assume_constant_result(ours)
    torch.compiler.assume_constant_result(theirs)
    assert vars(ours) == vars(theirs) != {}
