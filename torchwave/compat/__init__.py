"""The calling conventions of other libraries, so that a program switches by changing its import.

    from torchwave.compat import ptwt, pytorch_wavelets, pywt

Each adapter takes its original's arguments and returns its containers, but computes with
torchwave's transforms. None needs the library that it stands in for. The manual's page on migration
lists what is left out and what differs. New code is better served by `torchwave.dwt` and its kin.

The adapters share `pyramids`, which converts coefficients, and `packet_order`.
"""
