site_name: torchwave
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            inherited_members: false
            show_bases: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Transforms:
      - transforms.md
      - boundaries.md
      - redundant.md
      - lifting.md
      - continuous.md
      - multiwavelets.md
      - switching.md
      - families.md
  - Banks:
      - learned-transforms.md
      - learning.md
      - structured.md
      - filters.md
      - matrices.md
  - Networks and GPUs:
      - networks.md
      - pytorch.md
      - cuda.md
      - datasets.md
  - Jobs:
      - denoising.md
      - compression.md
      - pursuits.md
      - plots.md
  - The command line:
      - command.md
      - image-files.md
      - sound-files.md
      - tables.md
  - Background:
      - performance.md
      - migration.md
      - formats.md
      - architecture.md
      - kernels.md
  - API reference:
      - reference/transforms.md
      - reference/nn.md
      - reference/design.md
      - reference/tools.md
