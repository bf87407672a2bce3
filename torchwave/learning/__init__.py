"""Learning a whole module from data in one call: `learn_transform` and `learn_denoiser`.

Both take a `sample` of the data, hold a part of it out, train on crops of the rest, and judge the
result on that part. The modules that they return are in `torchwave.nn.learned`.
"""
