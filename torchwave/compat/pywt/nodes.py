"""The nodes of a packet tree, which split when they are asked for and may be edited."""

from collections.abc import Callable
from typing import Any

from torchwave.compat.pyramids import keys
from torchwave.compat.pywt.arrays import Array, as_array, promoted
from torchwave.compat.pywt.single import dwtn, idwtn
from torchwave.compat.pywt.sizes import dwt_max_level


class BaseNode:
    """A band of a packet tree. ``node[path]`` reads, assigns or deletes one below it."""

    PART_LEN: Any = None  # The letters that each level adds to a path.
    PARTS: Any = None  # The names of the children.

    def __init__(self, parent: "BaseNode | None", data: Array, node_name: str) -> None:
        self.parent, self.data = parent, data
        self.wavelet: Any = None if parent is None else parent.wavelet
        self.mode: Any = None if parent is None else parent.mode
        self.axes: Any = None if parent is None else parent.axes
        self.level: int = 0 if parent is None else parent.level + 1
        self.path: str = "" if parent is None else parent.path + node_name
        self._maxlevel: int | None = None if parent is None else parent.maxlevel
        self._shape = None if data is None else as_array(data).shape
        self._children: dict[str, BaseNode] = {}

    @property
    def maxlevel(self) -> int | None:
        """The deepest level; if none was given, as many as the nearest data bears."""
        if self._maxlevel is None:
            nodes = [self]
            while (parent := nodes[-1].parent) is not None:
                nodes.append(parent)
            for node in [node for node in [*nodes, *self._all()] if node.data is not None][:1]:
                self._maxlevel = node.level + dwt_max_level(min(node.data.shape), self.wavelet)
        return self._maxlevel

    @property
    def node_name(self) -> str:
        """The last part of the path."""
        return self.path[-self.PART_LEN :]

    @property
    def path_tuple(self) -> tuple[str, ...]:
        """The path, with an entry for each level."""
        step = self.PART_LEN
        return tuple(self.path[i : i + step] for i in range(0, len(self.path), step))

    @property
    def is_empty(self) -> bool:
        """Whether it has no data."""
        return self.data is None

    @property
    def has_any_subnode(self) -> bool:
        """Whether it has been split, or given a child."""
        return bool(self._children)

    def decompose(self) -> Any:
        """Split the data into new children, and return them."""
        if not self._may_split():
            raise ValueError(f"node {self.path!r} is at the deepest level, {self.maxlevel}")
        if self.data is None:
            self._children = {p: self._children.get(p) or self._child(None, p) for p in self.PARTS}
        else:
            bands = dwtn(self.data, self.wavelet, self.mode, self.axes)
            self._children = {p: self._child(bands[key], p) for p, key in self._keys().items()}
        return tuple(self._children.values())

    def reconstruct(self, update: bool = False) -> Array:
        """The signal of the leaves below. With ``update`` it becomes the data."""
        if not self._children:
            return self.data
        bands = {self._keys()[p]: child.reconstruct() for p, child in self._children.items()}
        x = idwtn(bands, self.wavelet, self.mode, self.axes)
        x = x if self._shape is None else x[tuple(slice(size) for size in self._shape)]
        self.data = x if update else self.data
        return x

    def get_subnode(self, part: str, decompose: bool = True) -> Any:
        """A child, or ``None``. With ``decompose``, the data is split if the child is missing."""
        if part not in self.PARTS:
            raise ValueError(f"a child's name must be one of {list(self.PARTS)}, got {part!r}")
        if part not in self._children and decompose and self.data is not None:
            self.decompose()
        return self._children.get(part)

    def get_leaf_nodes(self, decompose: bool = False) -> list["BaseNode"]:
        """The nodes without children; or with ``decompose``, those of the deepest level."""
        leaves = []

        def visit(node: BaseNode) -> bool:
            last = node.level == node.maxlevel and not node.is_empty
            if leaf := last or not (decompose or node.has_any_subnode):
                leaves.append(node)
            return not leaf

        self.walk(visit, decompose=decompose)
        return leaves

    def walk(
        self, func: Callable[..., Any], args: Any = (), kwargs: Any = None, decompose: bool = True
    ) -> None:
        """Call ``func`` on the node and then, if it returns true, on those below."""
        if func(self, *args, **kwargs or {}):
            for child in self._below(decompose):
                child.walk(func, args, kwargs, decompose)

    def walk_depth(
        self, func: Callable[..., Any], args: Any = (), kwargs: Any = None, decompose: bool = True
    ) -> None:
        """Call ``func`` on the nodes below, and then on this one."""
        for child in self._below(decompose):
            child.walk_depth(func, args, kwargs, decompose)
        func(self, *args, **kwargs or {})

    def __getitem__(self, path: Any) -> Any:
        node = self
        for part in self._parts(path):
            if (node := node.get_subnode(part)) is None:
                raise TypeError(f"there is no node {path!r}, and no data above it to split")
        return node

    def __setitem__(self, path: Any, data: Array) -> None:
        node = self
        for part in self._parts(path):
            if node.get_subnode(part, decompose=False) is None:
                node._children[part] = node._child(None, part)
            node = node._children[part]
        node.data = promoted(data.data if isinstance(data, BaseNode) else data)

    def __delitem__(self, path: Any) -> None:
        node = self[path]
        if node.parent is not None:
            del node.parent._children[node.node_name]
        node.parent = None

    def __str__(self) -> str:
        return f"{self.path}: {self.data}"

    def _keys(self) -> dict[str, str]:
        """For each child, its band."""
        return {part: part for part in self.PARTS}

    def _child(self, data: Array, part: str) -> "BaseNode":
        raise TypeError("BaseNode cannot split; use Node, Node2D or NodeND")

    def _may_split(self) -> bool:
        return self.maxlevel is not None and self.level < self.maxlevel

    def _below(self, decompose: bool) -> Any:
        """The children, each made only when it is reached."""
        parts = self.PARTS if self._may_split() else ()
        return filter(None, (self.get_subnode(part, decompose) for part in parts))

    def _all(self) -> list["BaseNode"]:
        return [self, *[node for child in self._children.values() for node in child._all()]]

    def _parts(self, path: Any) -> list[str]:
        if isinstance(path, tuple) and all(isinstance(part, str) for part in path):
            path = "".join(path)
        if not isinstance(path, str):
            raise TypeError(f"a path must be a string or a tuple of strings, got {path!r}")
        if self.maxlevel is not None and len(path) > self.maxlevel * self.PART_LEN:
            raise IndexError(f"the path {path!r} goes below the deepest level, {self.maxlevel}")
        return [path[i : i + self.PART_LEN] for i in range(0, len(path), self.PART_LEN)]


def _attribute(part: str) -> Any:
    return property(lambda node: node.get_subnode(part, decompose=False))


class Node(BaseNode):
    """A node along one axis, with the children ``a`` and ``d``."""

    A, D = PARTS = "a", "d"
    PART_LEN = 1
    a, d = map(_attribute, PARTS)

    def _child(self, data: Array, part: str) -> BaseNode:
        return Node(self, data, part)


class Node2D(BaseNode):
    """A node along two axes, with the children ``a``, ``h``, ``v`` and ``d``."""

    LL, HL, LH, HH = PARTS = "a", "h", "v", "d"
    PART_LEN = 1
    a, h, v, d = map(_attribute, PARTS)

    def expand_2d_path(self, path: str) -> tuple[str, str]:
        """The path along each axis, with ``l`` for lowpass and ``h`` for highpass."""
        pairs = [{"a": "ll", "h": "hl", "v": "lh", "d": "hh"}[part] for part in path]
        return "".join(pair[0] for pair in pairs), "".join(pair[1] for pair in pairs)

    def _keys(self) -> dict[str, str]:
        return {"a": "aa", "h": "da", "v": "ad", "d": "dd"}

    def _child(self, data: Array, part: str) -> BaseNode:
        return Node2D(self, data, part)


class NodeND(BaseNode):
    """A node along any axes, whose children are named as the bands of `dwtn` are."""

    def __init__(
        self, parent: BaseNode | None, data: Array, node_name: str, ndim: int, ndim_transform: int
    ) -> None:
        super().__init__(parent, data, node_name)
        self.ndim, self.ndim_transform, self.PART_LEN = ndim, ndim_transform, ndim_transform
        self.PARTS = dict.fromkeys(keys(ndim_transform))

    def _child(self, data: Array, part: str) -> BaseNode:
        return NodeND(self, data, part, self.ndim, self.ndim_transform)
