"""Transforming a whole dataset once, and reading the results back as a dataset.

A *run* of `transform_dataset` fills a folder with *shards*: safetensors files that each hold the
results for some consecutive items. An *item* is what the dataset gives for one index. Its *signal*
is the tensor that is transformed, and the *rest*, such as a label, is stored as it is.
docs/formats.md describes the files.
"""
