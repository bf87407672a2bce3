"""The ``torchwave`` command, which docs/command.md describes.

`main` parses the arguments, and calls a function such as `compress.run_compress` with them as
keywords. Those read and write their files through `media`, and report errors through `failures`.
"""
