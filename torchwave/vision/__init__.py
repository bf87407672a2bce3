"""Transforms for pipelines of ``torchvision.transforms.v2``. They need the extra ``vision``.

They take PIL images, ``tv_tensors``, plain tensors and batches, alone or in any container, and
leave labels alone. A learnable bank is copied as it is when the transform is made, and is not
trained.
"""

from torchwave.runtime.checks import needs_extra

with needs_extra("vision"):
    from torchwave.vision.filtering import Denoise, RandomSubbandGain
    from torchwave.vision.subbands import FromSubbands, ToSubbands

__all__ = ["Denoise", "FromSubbands", "RandomSubbandGain", "ToSubbands"]
