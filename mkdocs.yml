site_name: xdsp
site_description: Fourier analysis and signal processing for NumPy, CuPy, JAX and PyTorch
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., backends]
          options:
            docstring_style: numpy
            docstring_section_style: list
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tour.md
  - recipes.md
  - Guides:
      - from-scipy.md
      - backends.md
      - learning.md
      - gpus.md
      - streaming.md
      - large-data.md
      - gaps-and-units.md
      - differences.md
      - accuracy.md
      - performance.md
      - architecture.md
  - Reference:
      - reference/transforms.md
      - reference/fourier.md
      - reference/convolution.md
      - reference/filtering.md
      - reference/design.md
      - reference/response.md
      - reference/multirate.md
      - reference/spectra.md
      - reference/audio.md
      - reference/peaks.md
      - reference/waveforms.md
      - reference/from-scipy.md
      - reference/stream.md
      - reference/plot.md
