import itertools
import pickle

import pytest
import torch

import torchwave as tw
from tests.dense import bands_of
from tests.signals import ALL_MODES, LOCAL_MODES, close, noise, random_bank


def chunks(x, sizes, dim=-1):
    start = 0
    for size in itertools.cycle(sizes):
        if start >= x.shape[dim]:
            return
        yield x.narrow(dim, start, min(size, x.shape[dim] - start))
        start += size


def agree(x, wavelet, sizes, level, dim=(-1,), **options):
    """Stream both ways, with the details scaled in between, and compare with single calls."""
    forward, inverse = (
        tw.StreamingDWT(wavelet, level, dim=dim, **options),
        tw.StreamingIDWT(wavelet),
    )
    pieces = [*map(forward.push, chunks(x, sizes, dim[0])), forward.flush()]
    whole = tw.dwt(x, wavelet, level=level, dim=dim, **options)
    for band, *parts in zip(*map(bands_of, [whole, *pieces]), strict=True):
        close(torch.cat(parts, dim[0]), band)
    samples = [inverse.push(c.map_details(torch.sin)) for c in pieces]
    y = torch.cat([*samples, inverse.flush()], dim[0])
    close(y, tw.idwt(whole.map_details(torch.sin), wavelet))
    return y


@pytest.mark.parametrize("mode", LOCAL_MODES)
def test_chunks_of_any_size_give_the_coefficients_of_one_call(mode):
    for size, sizes in [(1, [1]), (5, [2]), (6, [6]), (83, [0, 1, 7, 2, 30]), (64, [16])]:
        agree(noise(2, size), "db3", sizes, 3, mode=mode)


@pytest.mark.parametrize(
    ("bands", "blocks", "stride"), [(2, 1, 2), (3, 2, 3), (4, 3, 2), (2, 3, 1)]
)
def test_other_banks(bands, blocks, stride):
    bank = random_bank(bands, blocks, stride, channels=2)
    agree(noise(50, 2), bank, [1, 2, 11], 2, dim=(0,), mode="antireflect")


def test_a_film_is_streamed_along_time():
    modes = ("symmetric", "periodization", "zero")
    agree(noise(21, 9, 6), ("db2", "haar", "bior2.2"), [0, 3, 5], 2, dim=(0, 2, 1), mode=modes)


def test_gradients_cross_the_chunks():
    x, bank = noise(40, grad=True), tw.nn.LatticeBank(4, dtype=torch.float64)
    whole = tw.idwt(tw.dwt(x, bank, level=2).map_details(torch.sin), bank)
    ours, expected = (
        torch.autograd.grad(y.square().sum(), [x, bank.angles])
        for y in (agree(x, bank, [13], 2), whole)
    )
    for found, right in zip(ours, expected, strict=True):
        close(found, right)


@pytest.mark.parametrize(("wavelet", "level"), [("haar", 3), ("db2", 3), (random_bank(3, 2), 2)])
def test_the_latency_is_the_greatest_lag(wavelet, level):
    forward, inverse = tw.StreamingDWT(wavelet, level), tw.StreamingIDWT(wavelet)
    returned = [len(inverse.push(forward.push(x))) for x in noise(50).split(1)]
    lags = [i + 1 - total for i, total in enumerate(itertools.accumulate(returned))]
    assert max(lags) == forward.latency


def test_memory_is_constant_and_a_reused_buffer_does_no_harm():
    forward, inverse = tw.StreamingDWT("db4", 4), tw.StreamingIDWT("db4")
    x, buffer, sizes, samples = noise(20, 4096), noise(4096), [], []
    for chunk in x:
        samples.append(inverse.push(forward.push(buffer.copy_(chunk))))
        sizes.append(len(pickle.dumps((forward, inverse))))
    assert max(sizes) < 1.05 * sizes[0] < buffer.nbytes
    close(torch.cat([*samples, inverse.push(forward.flush()), inverse.flush()]), x.flatten())
    close(forward.push(x[0]).approx, tw.StreamingDWT("db4", 4).push(x[0]).approx)


def test_the_inverse_takes_the_levels_at_any_pace():
    x = noise(101)
    c, inverse = tw.dwt(x, "db2", level=2), tw.StreamingIDWT("db2")
    samples = [inverse.push(c.map(lambda band, i=i: band[i : i + 9])) for i in range(0, 60, 9)]
    close(torch.cat([*samples, inverse.flush()]), x)


def test_a_missing_band_counts_as_zeros():
    c = tw.StreamingDWT("db2", 2).push(noise(40))
    missing, zeros = c.map_details(lambda band: None), c.map_details(torch.zeros_like)
    close(tw.StreamingIDWT("db2").push(missing), tw.StreamingIDWT("db2").push(zeros))


def test_what_cannot_be_is_refused_and_loses_nothing():
    refused = set(ALL_MODES) - set(LOCAL_MODES)
    assert refused >= {"periodic", "periodization", "interval"}
    for mode in refused:
        with pytest.raises(ValueError, match="needs the end of the signal"):
            tw.StreamingDWT("db2", 2, mode=mode)
    x, forward, inverse = noise(2, 40), tw.StreamingDWT("db2", 2), tw.StreamingIDWT("db2")
    for stream in (forward, inverse):
        with pytest.raises(ValueError, match="nothing to flush"):
            stream.flush()
    samples = [inverse.push(first := forward.push(x[:, :25]))]
    for chunk in (x[0], x[:1], x.float()):
        with pytest.raises(ValueError, match="like those before it"):
            forward.push(chunk)
    with pytest.raises(ValueError, match="StreamingIDWT inverts"):
        tw.idwt(first, "db2")
    with pytest.raises(ValueError, match="so far had 2 levels"):
        inverse.push(tw.dwt(x, "db2", level=1))
    with pytest.raises(ValueError, match="push every chunk"):
        inverse.flush()
    samples += [inverse.push(forward.push(x[:, 25:])), inverse.push(forward.flush())]
    close(torch.cat([*samples, inverse.flush()], 1), x)
