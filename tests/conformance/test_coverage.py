"""Every public transform and layer has a case, as judged by the code that the cases run."""

import inspect
import sys

import torchwave as tw
from tests.conformance.cases import CASES, batch, build

# The functions and concrete classes that are no transform or layer, and why.
EXEMPT = {
    "backend_for": "It reports a setting.",
    "use_backend": "It changes a setting.",
    "wavelet": "It looks up a bank.",
    "wavelets": "It lists names.",
    "Segment": "It is a record of arguments.",
    "tvt_bands": "It returns slices, and takes no signal.",
    "cone_of_influence": "It describes a wavelet, and takes no signal.",
    "frequency_to_scale": "It converts units.",
    "scale_to_frequency": "It converts units.",
    "best_basis": "It searches, so the shapes that it returns depend on the values.",
    "best_segmentation": "It searches, and returns Python's integers.",
    "fit": "It is a training loop.",
    "FitResult": "It is the record of a training loop.",
    "learn_denoiser": "It is a training loop.",
    "learn_transform": "It is a training loop.",
    "transform_dataset": "It writes files.",
    "ShardDataset": "It reads files.",
}


def can_run(item):
    """Whether a public name is code, and not a module, a type, a warning or an abstract class."""
    if inspect.isclass(item):
        return not inspect.isabstract(item) and not issubclass(item, Warning)
    return inspect.isfunction(inspect.unwrap(item))


PUBLIC = {name: getattr(tw, name) for name in tw.__all__}
PUBLIC |= {f"nn.{name}": getattr(tw.nn, name) for name in tw.nn.__all__}
RUNNABLE = {name: item for name, item in PUBLIC.items() if can_run(item)}


def names_used(model, x):
    """The public names that ``model(x)`` uses.

    A function counts if it is called. A class counts if an object of exactly that class is an
    argument of some call, if only as ``self``. So an idle submodule or a subclass does not count.
    """
    functions = set()
    classes = set()

    def record(frame, event, _):
        if event == "call":
            functions.add(frame.f_code)
            classes.update(map(type, frame.f_locals.values()))

    profiler = sys.getprofile()
    sys.setprofile(record)
    try:
        model(x)
    finally:
        sys.setprofile(profiler)

    def is_used(item):
        if inspect.isclass(item):
            return item in classes
        return inspect.unwrap(item).__code__ in functions

    return {name for name, item in RUNNABLE.items() if is_used(item)}


def test_every_transform_and_layer_has_a_case():
    missing = set(RUNNABLE) - set(EXEMPT)
    for name in CASES:
        missing -= names_used(build(name), batch())
    assert not missing, f"add cases to tests/conformance/cases.py for {sorted(missing)}"


def test_only_public_code_is_exempt():
    assert set(EXEMPT) <= set(RUNNABLE)


def test_only_what_runs_counts_as_used():
    layer = tw.nn.DWT("haar", level=1)
    layer.idle = tw.nn.IDWT("haar")
    used = names_used(layer, batch())
    assert {"nn.DWT", "dwt"} <= used
    assert not {"nn.IDWT", "idwt", "nn.SWT", "swt"} & used
