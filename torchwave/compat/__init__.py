"""The calling conventions of other libraries, so that a program switches by changing one import.

    from torchwave.compat import ptwt, pytorch_wavelets, pywt

None of them needs the library that it stands in for.
"""
