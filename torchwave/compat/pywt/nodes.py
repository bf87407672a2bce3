"""The nodes of a packet tree, which split when their children are asked for, and may be edited.

A packet tree splits every band again, and not only the lowpass. A node's name among its siblings is
a *part*, such as ``"a"`` or ``"d"``, and its *path* is the parts on the way from the root, joined.
"""

from collections.abc import Callable, Iterator
from typing import Any

from torchwave.compat.packet_order import IMAGE_BANDS
from torchwave.compat.pyramids import band_keys
from torchwave.compat.pywt.arrays import Array, as_array, as_float_array
from torchwave.compat.pywt.single import dwtn, idwtn
from torchwave.compat.pywt.sizes import dwt_max_level


class BaseNode:
    """One band of a packet tree. ``node[path]`` reads, assigns or deletes a node below it.

    Reading splits the nodes on the way as needed. Assigning sets a node's data, and makes the nodes
    on the way without any. A deleted node counts as zeros in `reconstruct`.

    Args:
        parent: The node above, whose wavelet, mode and axes this one takes; ``None`` for a root.
        data: The band's coefficients, or ``None``.
        node_name: The part that this node adds to its parent's path.
    """

    PART_LEN: Any = None  # The number of letters in a part.
    PARTS: Any = None  # The parts that name the children.

    def __init__(self, parent: "BaseNode | None", data: Array, node_name: str) -> None:
        self.parent = parent
        self.data = data
        self._children: dict[str, BaseNode] = {}

        # An inverse returns an odd size one longer, so `reconstruct` cuts its result to this shape.
        self._shape = None if data is None else as_array(data).shape

        if parent is None:
            self.wavelet: Any = None
            self.mode: Any = None
            self.axes: Any = None
            self.level: int = 0
            self.path: str = ""
            self._maxlevel: int | None = None
        else:
            self.wavelet = parent.wavelet
            self.mode = parent.mode
            self.axes = parent.axes
            self.level = parent.level + 1
            self.path = parent.path + node_name
            self._maxlevel = parent.maxlevel

    @property
    def maxlevel(self) -> int | None:
        """The deepest level of the tree. If none was given, as deep as the nearest data bears."""
        if self._maxlevel is None:
            node = self._nearest_with_data()
            if node is not None:
                self._maxlevel = node.level + dwt_max_level(min(node.data.shape), self.wavelet)
        return self._maxlevel

    @property
    def node_name(self) -> str:
        """The last part of the path."""
        return self.path[-self.PART_LEN :]

    @property
    def path_tuple(self) -> tuple[str, ...]:
        """The parts of the path, one for each level."""
        return tuple(self._split_path(self.path))

    @property
    def is_empty(self) -> bool:
        """Whether the node has no data."""
        return self.data is None

    @property
    def has_any_subnode(self) -> bool:
        """Whether the node has been split, or been given a child."""
        return bool(self._children)

    def decompose(self) -> Any:
        """Split the data into new children. A node without data adds empty ones where they lack.

        Returns:
            A tuple of the children.

        Raises:
            ValueError: If the node is at the deepest level.
        """
        if not self._may_split():
            raise ValueError(f"node {self.path!r} is at the deepest level, {self.maxlevel}")

        if self.data is None:
            self._children = {
                part: self._children.get(part) or self._new_child(None, part) for part in self.PARTS
            }
        else:
            bands = dwtn(self.data, self.wavelet, self.mode, self.axes)
            self._children = {
                part: self._new_child(bands[self._band_key(part)], part) for part in self.PARTS
            }
        return tuple(self._children.values())

    def reconstruct(self, update: bool = False) -> Array:
        """Rebuild this node's band from the leaves below it, and return that.

        With ``update``, the result also becomes the node's data.
        """
        if not self._children:
            return self.data

        bands = {
            self._band_key(part): child.reconstruct() for part, child in self._children.items()
        }
        x = idwtn(bands, self.wavelet, self.mode, self.axes)
        if self._shape is not None:
            x = x[tuple(slice(size) for size in self._shape)]

        if update:
            self.data = x
        return x

    def get_subnode(self, part: str, decompose: bool = True) -> Any:
        """Return the child named ``part``, or ``None`` if there is none.

        With ``decompose``, a missing child is first made by splitting the data, if there is any.
        """
        if part not in self.PARTS:
            raise ValueError(f"a child's name must be one of {list(self.PARTS)}, got {part!r}")
        if part not in self._children and decompose and self.data is not None:
            self.decompose()
        return self._children.get(part)

    def get_leaf_nodes(self, decompose: bool = False) -> list["BaseNode"]:
        """List the nodes without children; or with ``decompose``, those of the deepest level."""
        leaves = []

        def visit(node: BaseNode) -> bool:
            is_deepest = node.level == node.maxlevel and not node.is_empty
            is_leaf = is_deepest or not (decompose or node.has_any_subnode)
            if is_leaf:
                leaves.append(node)
            return not is_leaf

        self.walk(visit, decompose=decompose)
        return leaves

    def walk(
        self, func: Callable[..., Any], args: Any = (), kwargs: Any = None, decompose: bool = True
    ) -> None:
        """Visit this node, and then the nodes below it.

        Args:
            func: Called as ``func(node, *args, **kwargs)``. Unless it returns something true, the
                nodes below that node are skipped.
            args: More positional arguments for ``func``.
            kwargs: Keyword arguments for ``func``.
            decompose: Whether to split nodes on the way, or to visit only those that exist.
        """
        if func(self, *args, **(kwargs or {})):
            for child in self._iterate_children(decompose=decompose):
                child.walk(func, args, kwargs, decompose)

    def walk_depth(
        self, func: Callable[..., Any], args: Any = (), kwargs: Any = None, decompose: bool = True
    ) -> None:
        """Visit nodes as `walk` does, but children before their parent, and without skipping."""
        for child in self._iterate_children(decompose=decompose):
            child.walk_depth(func, args, kwargs, decompose)
        func(self, *args, **(kwargs or {}))

    def __getitem__(self, path: Any) -> Any:
        node = self
        for part in self._check_path(path):
            node = node.get_subnode(part)
            if node is None:
                raise TypeError(f"there is no node {path!r}, and no data above it to split")
        return node

    def __setitem__(self, path: Any, data: Array) -> None:
        node = self
        for part in self._check_path(path):
            if node.get_subnode(part, decompose=False) is None:
                node._children[part] = node._new_child(None, part)
            node = node._children[part]

        if isinstance(data, BaseNode):
            data = data.data
        node.data = as_float_array(data)

    def __delitem__(self, path: Any) -> None:
        node = self[path]
        if node.parent is not None:
            del node.parent._children[node.node_name]
        node.parent = None

    def __str__(self) -> str:
        return f"{self.path}: {self.data}"

    def _band_key(self, part: str) -> str:
        """The key under which `dwtn` returns the band of the child named ``part``."""
        return part

    def _new_child(self, data: Array, part: str) -> "BaseNode":
        raise TypeError("BaseNode cannot split; use Node, Node2D or NodeND")

    def _may_split(self) -> bool:
        return self.maxlevel is not None and self.level < self.maxlevel

    def _iterate_children(self, *, decompose: bool) -> Iterator["BaseNode"]:
        """Yield the children. Each is looked up only when it is reached, as a visit may edit it."""
        if not self._may_split():
            return
        for part in self.PARTS:
            child = self.get_subnode(part, decompose)
            if child is not None:
                yield child

    def _nearest_with_data(self) -> "BaseNode | None":
        """Find a node that has data: this one, or else one above it, or else one below it."""
        ancestor: BaseNode | None = self
        while ancestor is not None:
            if ancestor.data is not None:
                return ancestor
            ancestor = ancestor.parent
        return next((node for node in self._descendants() if node.data is not None), None)

    def _descendants(self) -> Iterator["BaseNode"]:
        """Yield the nodes that exist below this one, each before its own children."""
        for child in self._children.values():
            yield child
            yield from child._descendants()

    def _check_path(self, path: Any) -> list[str]:
        """Return the parts of a path that the caller gives as a string or a tuple of strings."""
        if isinstance(path, tuple) and all(isinstance(part, str) for part in path):
            path = "".join(path)
        if not isinstance(path, str):
            raise TypeError(f"a path must be a string or a tuple of strings, got {path!r}")
        if self.maxlevel is not None and len(path) > self.maxlevel * self.PART_LEN:
            raise IndexError(f"the path {path!r} goes below the deepest level, {self.maxlevel}")
        return self._split_path(path)

    def _split_path(self, path: str) -> list[str]:
        step = self.PART_LEN
        return [path[start : start + step] for start in range(0, len(path), step)]


def _child_property(part: str) -> Any:
    """Make a read-only attribute for the child named ``part``, which does not split its node."""
    return property(
        lambda node: node.get_subnode(part, decompose=False),
        doc=f"The child ``{part}``, or ``None`` if it has not been made.",
    )


class Node(BaseNode):
    """A node of a tree along one axis, with a lowpass child ``a`` and a highpass child ``d``."""

    PART_LEN = 1
    PARTS = ("a", "d")
    A, D = PARTS

    a = _child_property("a")
    d = _child_property("d")

    def _new_child(self, data: Array, part: str) -> BaseNode:
        return Node(self, data, part)


class Node2D(BaseNode):
    """A node of a tree along two axes.

    Its children are the approximation ``a``, and the horizontal, vertical and diagonal details
    ``h``, ``v`` and ``d``.
    """

    PART_LEN = 1
    PARTS = ("a", "h", "v", "d")
    LL, HL, LH, HH = PARTS

    a = _child_property("a")
    h = _child_property("h")
    v = _child_property("v")
    d = _child_property("d")

    def expand_2d_path(self, path: str) -> tuple[str, str]:
        """Turn a path into one for each axis, with ``l`` for lowpass and ``h`` for highpass."""
        letters = {"a": "l", "d": "h"}
        keys = [IMAGE_BANDS[part] for part in path]
        first_axis = "".join(letters[key[0]] for key in keys)
        second_axis = "".join(letters[key[1]] for key in keys)
        return first_axis, second_axis

    def _band_key(self, part: str) -> str:
        return IMAGE_BANDS[part]

    def _new_child(self, data: Array, part: str) -> BaseNode:
        return Node2D(self, data, part)


class NodeND(BaseNode):
    """A node of a tree along any axes, whose children are named by the keys of `dwtn`.

    Args:
        parent: The node above, or ``None`` for a root.
        data: The band's coefficients, or ``None``.
        node_name: The part that this node adds to its parent's path.
        ndim: The number of axes that the data has.
        ndim_transform: The number of axes that are transformed, and so of letters in a part.
    """

    def __init__(
        self, parent: BaseNode | None, data: Array, node_name: str, ndim: int, ndim_transform: int
    ) -> None:
        super().__init__(parent, data, node_name)
        self.ndim = ndim
        self.ndim_transform = ndim_transform
        self.PART_LEN = ndim_transform
        self.PARTS = dict.fromkeys(band_keys(ndim_transform))

    def _new_child(self, data: Array, part: str) -> BaseNode:
        return NodeND(self, data, part, self.ndim, self.ndim_transform)
