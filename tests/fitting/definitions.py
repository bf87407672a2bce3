"""What `fit` should minimise, computed slowly from the definitions, and data to try it on."""

import sleepecg
import torch

import torchwave as tw
from tests.signals import DEVICE


def recorded_ecg(rows, size):
    """The first rows of a real ECG, in float64 and with variance 1."""
    x = torch.tensor(sleepecg.get_toy_ecg()[0][: rows * size], device=DEVICE).double()
    return ((x - x.mean()) / x.std()).view(rows, size)


def sparse_in(wavelet, *shape, **options):
    """Signals of which about a tenth of the coefficients in ``wavelet`` are not zero."""
    c = tw.dwt(torch.randn(shape, dtype=torch.float64).to(DEVICE), wavelet, **options)
    return tw.idwt(c.map(lambda band: band * (torch.rand_like(band) < 0.1)), wavelet)


@torch.no_grad()
def weighted(x, wavelet, *, level, mode, dim=(-1,), size=256):
    """The coefficients of ``x``, each times the norm of what the inverse makes of a single one.

    Those atoms are taken from a periodic signal of ``size`` samples along each dim.
    """
    shape = list(x[:1].shape)
    for each in dim:
        shape[each] = size
    zeros = tw.dwt(x.new_zeros(shape), wavelet, level=level, dim=dim, mode="periodization")

    norms = []
    for band in [zeros.approx, *[band for bands in zeros.details for band in bands]]:
        first = band
        for each in dim:
            first = first.narrow(each, 0, 1)
        first.fill_(1)
        norms.append(tw.idwt(zeros, wavelet).square().sum(dim, keepdim=True).sqrt())
        first.zero_()

    c = tw.dwt(x, wavelet, level=level, dim=dim, mode=mode)
    factors = iter(norms[1:])
    details = [[band * next(factors) for band in bands] for bands in c.details]
    return c.replace(approx=c.approx * norms[0], details=details).flatten()


def weighted_l1(x, wavelet, **options):
    """The default loss of `fit`."""
    return weighted(x, wavelet, **options).abs().mean()


@torch.no_grad()
def decibels_with_5_percent(x, wavelet, *, level, mode):
    """The ratio of signal to error, once all but the largest coefficients are dropped."""
    c = tw.dwt(x, wavelet, level=level, mode=mode)
    flat = c.flatten()
    places = flat.abs().topk(round(0.05 * x.shape[-1])).indices
    kept = torch.zeros_like(flat).scatter(-1, places, flat.gather(-1, places))
    error = tw.idwt(c.unflatten(kept), wavelet) - x
    return 10 * (x.square().sum() / error.square().sum()).log10().item()
